"""The results' doors to parameter uncertainty."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

from ssfactor._track import Track

if TYPE_CHECKING:
    from ssfactor.bayes.bootstrap import Bootstrap
    from ssfactor.bayes.posterior import Posterior
    from ssfactor.results import FactorResults


class ParameterUncertainty:
    """The part of `FactorResults` that no longer takes the estimates as known."""

    _track: Track

    def sample_posterior(
        self,
        draws: int = 1000,
        *,
        tune: int = 300,
        chains: int = 2,
        cores: int | None = None,
        rng: Any = None,
        priors: Mapping[str, Callable[[str, tuple[str, ...]], Any]] | None = None,
        target_accept: float = 0.85,
        forecast_draws: int = 200,
        progress: bool = False,
    ) -> "Posterior":
        """Draw the parameters from an approximate posterior. This needs the extra ``bayes``.

        NUTS samples the factors' VAR and the regressors' effects along the loadings, with the factors
        integrated out. Each of its draws is completed by conjugate draws of the coefficients, lags,
        loadings, spikes and noise. All of the fit's selections stay as they are.

        Parameters
        ----------
        draws, tune : int
            How many draws each chain keeps, and how many it first spends on tuning the step size.
        chains : int
        cores : int, optional
            How many chains run at once. By default, as many as there are cores.
        rng : int or numpy.random.Generator, optional
        priors : mapping, optional
            Replacements for the priors of "persistence", "shock_sd", "shock_mixing" and "common_effect".
            Each is a function such as ``lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)``.
        target_accept : float
            NUTS's acceptance rate. A higher one takes smaller steps, and diverges less.
        forecast_draws : int
            How many evenly spaced draws are filtered and make the forecasts.
        progress : bool
            Whether to show PyMC's progress bar.

        Returns
        -------
        Posterior
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors`, `results`, `idata`
            and `pymc_model`.

        Warns
        -----
        SamplingWarning
            On divergences, an R-hat of 1.01 or more, or a bulk effective sample size below 400.
        """
        from ssfactor.bayes.posterior import sample_posterior

        return sample_posterior(
            cast("FactorResults", self),
            draws,
            tune=tune,
            chains=chains,
            cores=cores,
            rng=rng,
            priors=priors,
            target_accept=target_accept,
            forecast_draws=forecast_draws,
            progress=progress,
        )

    def bootstrap(
        self, repetitions: int = 200, *, rng: Any = None, n_jobs: int | None = None, progress: bool = False
    ) -> "Bootstrap":
        """Measure the estimates' error by fitting again to panels simulated from them.

        The panels have the real regressors, gaps and first lags, and Gaussian shocks. All of the fit's
        selections stay as they are.

        Parameters
        ----------
        repetitions : int
            The number of panels. Each costs about one fit.
        rng : int or numpy.random.Generator, optional
        n_jobs : int, optional
            The number of joblib's workers, or -1 for all cores. It does not affect the result.
        progress : bool
            Whether to show a progress bar on standard error.

        Returns
        -------
        Bootstrap
            It has `get_forecast`, `forecast`, `extend`, `append`, `standard_errors` and `results`.
        """
        from ssfactor.bayes.bootstrap import bootstrap

        return bootstrap(cast("FactorResults", self), repetitions, rng, n_jobs, progress)
