"""From curves to a model. Start at `face.py`, which is the paper's algorithm.

Each other method is whole in its folder: `gaps`, `adaptive`, `robust`, `sparse`, `levels`, `channels` and
`resampling`. They share the rest:

    reading, estimate, result    the first read, the mean and moments that it gives, and the finished fit
    rank, noise                  how many components there are, and how much noise
    mean, smoother, each_curve   the smoothers of the mean, of loadings, and of single curves
    prior/                       the Gaussian model of a curve, which fills gaps and gives bands
    checks/                      whether a fit's assumptions hold, and the limits of `diagnose`
    repeats, anderson            curves that are given twice; a quicker fixed point

Functions here return new values, and change none of their arguments.
"""
