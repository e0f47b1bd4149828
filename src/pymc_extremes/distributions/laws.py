"""The public classes, each a family and its documentation."""

from pymc_extremes import families
from pymc_extremes.distributions.base import FamilyDistribution, MaximaDistribution


class GEV(MaximaDistribution):
    r"""Generalised extreme-value distribution.

    .. math:: F(y) = e^{-t}, \qquad t = \left(1 + \xi \frac{y - \mu}{\sigma}\right)^{-1/\xi}

    The support is where the bracket is positive. Values and derivatives are exact at and near
    :math:`\xi = 0`, the Gumbel distribution.

    Parameters
    ----------
    mu : tensor_like, default 0
        Location.
    sigma : tensor_like, default 1
        Scale, positive.
    xi : tensor_like, default 0
        Shape, any real number. Positive is a heavy tail; SciPy's ``c`` is ``-xi``.
    q : tensor_like, optional
        In place of `mu`, and with `spread`: the `p_q`-quantile.
    spread : tensor_like, optional
        In place of `sigma`: the distance from the ``p_spread / 2``-quantile to the ``1 - p_spread /
        2``-quantile.
    p_q : float, default 0.5
        The probability at which ``q`` is the quantile.
    p_spread : float, default 0.25
        The probability outside the two quantiles that are ``spread`` apart, half on each side.

    Examples
    --------
    >>> law = pe.GEV.dist(mu=100, sigma=20, xi=0.1)
    >>> round(float(pm.icdf(law, 0.99).eval(mode="FAST_COMPILE")), 1)
    216.8
    """

    family = families.gev


class BGEV(MaximaDistribution):
    r"""Blended GEV: the GEV's upper tail joined to a Gumbel's lower tail.

    .. math:: H(y) = F(y)^{p(y)} \, G(y)^{1 - p(y)}

    The Gumbel :math:`G` meets the GEV :math:`F` at its `p_a`- and `p_b`-quantiles, between which
    :math:`p` rises from 0 to 1 as a Beta(`blend`, `blend`) distribution function. The support is
    the whole line.

    Parameters
    ----------
    mu : tensor_like
        Location of the GEV part.
    sigma : tensor_like
        Its scale.
    xi : tensor_like, default 0
        Shape, not negative.
    p_a : tensor_like, default 0.05
        Below the GEV's quantile at this probability, the bGEV is a Gumbel.
    p_b : tensor_like, default 0.2
        Above the quantile at this one, it is the GEV.
    blend : tensor_like, default 5
        Both parameters of the beta law that weighs the two in between.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`. They describe the GEV part, as in R-INLA, and
        so are the bGEV's own only for probabilities of `p_b` or more.
    """

    family = families.bgev


class GGEV(MaximaDistribution):
    r"""Dual-gamma GEV: the GEV's :math:`t` is Gamma(:math:`\delta`) in place of exponential.

    .. math:: F(y) = \Gamma(\delta, t) / \Gamma(\delta)

    The support is the GEV's. The tail index is :math:`\xi / \delta`.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        As for `GEV`.
    delta : tensor_like, default 1
        Positive; 1 gives the GEV.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.ggev


class EGEV(MaximaDistribution):
    r"""Exponentiated GEV.

    .. math:: F(y) = e^{-\alpha t}

    This is a GEV with another location and scale, so data cannot tell :math:`\alpha` from them.
    The support is the GEV's.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        As for `GEV`.
    alpha : tensor_like, default 1
        Positive; 1 gives the GEV.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.egev


class TGEV(MaximaDistribution):
    r"""Transmuted GEV.

    .. math:: F(y) = (1 + \lambda) e^{-t} - \lambda e^{-2t}

    The support is the GEV's.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        As for `GEV`.
    lam : tensor_like, default 0
        From -1 to 1; 0 gives the GEV.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.tgev


class GLO(MaximaDistribution):
    r"""Generalised logistic distribution, the usual law for floods in the United Kingdom.

    .. math:: F(y) = 1/(1 + t), \qquad t = \left(1 + \xi \frac{y - \mu}{\sigma}\right)^{-1/\xi}

    The support is where the bracket is positive. Values and derivatives are exact at and near
    :math:`\xi = 0`, the logistic distribution.

    Parameters
    ----------
    mu : tensor_like, default 0
        The median.
    sigma : tensor_like, default 1
        Scale, positive.
    xi : tensor_like, default 0
        Shape, any real number; between -1 and 1 it is the L-skewness. Positive is a heavy upper
        tail, and negative a heavy lower one. Hosking's ``k`` is ``-xi``.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.glo


class GNO(MaximaDistribution):
    r"""Generalised normal distribution: the log-normal with three parameters.

    .. math:: F(y) = \Phi\left(\frac{1}{\xi} \log\left(1 + \xi \frac{y - \mu}{\sigma}\right)\right)

    The support is where the inner bracket is positive. Values and derivatives are exact at and near
    :math:`\xi = 0`, the normal distribution.

    Parameters
    ----------
    mu : tensor_like, default 0
        The median.
    sigma : tensor_like, default 1
        Scale, positive.
    xi : tensor_like, default 0
        Shape, any real number: the standard deviation of the logarithm, with the sign of the skew.
        It is not a tail index, since every moment is finite. Hosking's ``k`` is ``-xi``.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.gno


class GPD(FamilyDistribution):
    r"""Generalised Pareto distribution.

    .. math:: F(y) = 1 - \left(1 + \xi \frac{y - \mu}{\sigma}\right)^{-1/\xi}

    The support is :math:`y \ge \mu`, where the bracket is positive.

    Parameters
    ----------
    mu : tensor_like, default 0
        The threshold.
    sigma : tensor_like, default 1
        Scale, positive.
    xi : tensor_like, default 0
        Shape, any real number. Positive is a heavy tail.
    """

    family = families.gpd


class EGPD(FamilyDistribution):
    r"""Extended generalised Pareto distribution: the first form of Naveau et al. (2016).

    .. math:: F(y) = \left[1 - \left(1 + \xi \frac{y - \mu}{\sigma}\right)^{-1/\xi}\right]^\kappa

    The support and the tail index are the GPD's. Just above :math:`\mu`, :math:`F` rises as
    :math:`(y - \mu)^\kappa`, so the law can describe small values as well as large ones.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        As for `GPD`.
    kappa : tensor_like, default 1
        Positive; 1 gives the GPD. The density at `mu` is 0 above 1 and infinite below it, so
        observations must lie strictly above `mu`.
    """

    family = families.egpd


class Pearson3(MaximaDistribution):
    r"""Pearson type III distribution: a gamma distribution with a given mean, spread and skew.

    With :math:`z = (y - \mu)/\sigma`, skew :math:`g` and :math:`a = 4/g^2`,

    .. math:: a \, (1 + g z / 2) \sim \mathrm{Gamma}(a, 1)

    The support is where the bracket is positive. Values and derivatives are exact at and near
    :math:`g = 0`, the normal distribution. Log-Pearson III is this law for the logarithm of a flow.

    Parameters
    ----------
    mu : tensor_like, default 0
        The mean.
    sigma : tensor_like, default 1
        The standard deviation, positive.
    skew : tensor_like, default 0
        The skewness, any real number. A positive one gives a lower end point and a negative one an
        upper end point. Beyond 2 in size, the density is unbounded there.
    q, spread, p_q, p_spread : optional
        In place of `mu` and `sigma`, as for `GEV`.
    """

    family = families.pearson3
