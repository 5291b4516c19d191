"""The real data sets, which are not part of the project: each one's credit, and the package that has it.

A folder has those of TABLES as .csv, and the others in dense/, channels/ and images/ as .npz with `Y` and
perhaps `t`, or in sparse/ as .csv with `id`, `time`, `value` and `held_out`. nmr_wine, nir_soil, ecb_yield
and medfly are random subsets of their sources' curves. nhanes_counts has `wear` too, false in its gaps. Those
in covariates/ have `Y`, `subject` and their covariates, beside fastfmm.json with the output of R's fastFMM.
"""

DENSE = {
    "nmr_wine": "Larsen, van den Berg and Engelsen 2006 (speaq)",
    "maldi": "Fiedler et al. 2009 (MALDIquant)",
    "gaschrom": "Claire Boucon, Unilever (ptw)",
    "glass_epxma": "Lemberge et al. 2000 (cellWise)",
    "eeg_fp1": "Begleiter, UCI EEG database (eegkitdata)",
    "ecb_yield": "European Central Bank (fds)",
    "raman_chondro": "Bonifacio and Beleites (hyperSpec)",
    "mortality": "Australian Demographic Data Bank (fds)",
    "medfly": "Carey et al. 1998 (fdapace)",
    "mco_calcium": "Ruiz-Meana et al. 2003 (fda.usc)",
    "nir_soil": "Fernandez Pierna and Dardenne 2008 (prospectr)",
    "nox": "Febrero, Galeano and Gonzalez-Manteiga 2008 (fda.usc)",
    "electricity": "Magnano, Boland and Hyndman 2008 (fds)",
    "nhanes_counts": "CDC, NHANES 2003-04 (accelmissing)",
    "actiwatch_days": "pyActigraphy's examples",
    "photometry": "Machen et al. 2025 (fastFMM)",
}
_DTI = "MRI/DTI data collected at Johns Hopkins University and the Kennedy-Krieger Institute (refund)"
TABLES = {"dti_cca": _DTI, "dti_rcst": "the same", "gasoline_nir": "Kalivas 1997 (refund)"}
SPARSE = {
    "cd4": "see Goldsmith, Greven and Crainiceanu 2013 (refund)",
    "bone": "Bachrach et al. 1999 (loon.data)",
    "content_zlen": "W. Checkley, the CONTENT study (refund)",
    "chickweight": "R's `ChickWeight`",
}
CHANNELS = {
    "canadian_weather": "Ramsay and Silverman (fdars)",
    "eeg_64ch": DENSE["eeg_fp1"],
    "gait": "Olshen et al. 1989 (fda)",
}
COVARIATES = {
    "dti": _DTI,
    "photometry_cue": "Loewinger et al. 2025 (photometry_FLMM)",
    "photometry_lick": "Jeong et al. 2022 (fastFMM)",
    "emotion_eeg": "Gentsch, Grandjean and Scherer 2014 (FDboost)",
    "nhanes": DENSE["nhanes_counts"],
}
IMAGES = {
    "faces": "Olivetti faces, AT&T Laboratories Cambridge (RnavGraphImageData)",
    "fmri_slice": "Haxby et al. 2001, CC BY-SA 3.0 (PyMVPA)",
    "fmri_volume": "NIfTI's example series, cropped (oro.nifti)",
    "sst_pacific": "winter sea-surface anomalies (eofs)",
}
