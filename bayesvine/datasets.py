"""Real data that comes with the package."""

from bayesvine.data.datasets import eu_stocks, fx_rates

__all__ = ["eu_stocks", "fx_rates"]
