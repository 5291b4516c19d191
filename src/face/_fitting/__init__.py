"""From curves to a model. Start at `face.py`, which is the paper's algorithm.

Every fit reads the curves, estimates a model, and finishes. `curves.py` does so for curves on one grid, and
`channels/`, `images/` and `levels/` lay out other data for the same steps.

    reading, robust, repeats   the first read; spikes and outliers; distinct curves, samples and folds
    face, estimate, gaps       the paper's estimator, the mean and moments that it takes, and its EM loop
    earlier                    what that loop takes from curves that a stream has already completed
    few_gaps                   the one step that replaces that loop if nearly all curves are complete
    lined_up                   what either estimator must guard against if many curves lack the same points
    adaptive/                  the adaptive estimator, and the driver that fills gaps around it
    stream/                    curves that arrive in blocks
    sparse/                    the mixed model of curves with few values
    rank, noise, prior         how many components there are, how much noise, and the prior for gaps and bands
    smoother, each_curve       the smoothers of loadings and of single curves
    finish, limits, checks     the scores, the limits of `diagnose`, and whether a fit's assumptions hold
    resampling                 the bootstrap
    regression/                curves on covariates, which needs no components
    random_intercepts          generalised least squares, for that and for the means of visits

Functions here return new values, and change none of their arguments unless they say so.
"""
