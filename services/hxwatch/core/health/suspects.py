"""Which sensor has moved the heat balance? Each one moves K and the balance in its own ratio."""

import numpy as np

from hxwatch.core.health.baseline import Baseline

_TRIALS = np.linspace(-1, 1, 41)
_MOST_KELVINS, _MOST_SHARE = 6.0, 0.4
_MOST_NAMED = 3


def name_suspects(
    baseline: Baseline, means: dict[str, float], suspended: float, total: float, shift: float, loss: float
) -> list[str]:
    """Corrects each channel until the balance's `shift` is gone, and sees whether the `loss` of K goes with it.

    Both count from when the balance was last in order; `total` counts from the clean rig. Many that fit name none.
    """
    kind, fitting = baseline.kind, []
    for name in kind.essential:
        is_probe = kind.channels[name].is_temperature
        errors = _TRIALS * (_MOST_KELVINS if is_probe else _MOST_SHARE)
        values = {each: np.full(len(errors), mean) for each, mean in means.items()}
        values[name] = values[name] - errors if is_probe else values[name] / (1 + errors)
        out = kind.evaluate(values, np.full(len(errors), suspended))
        found = baseline.compare(values, dict.fromkeys(values, 0 * errors), out)
        balance, k = (found[x].value[len(errors) // 2] - found[x].value for x in ("balance", "conductance"))
        known = np.flatnonzero(np.isfinite(balance + k))
        known = known[np.argsort(balance[known])]
        if len(known) < 2:
            return []
        feigned = np.interp(shift, balance[known], k[known], np.nan, np.nan)
        error = np.interp(total, balance[known], errors[known])
        if (misfit := abs(feigned - np.log1p(-loss))) < 0.007 + 0.1 * abs(loss) + 0.05 * abs(shift):
            size = f"{abs(error):.1f} K" if is_probe else f"{abs(error) * 100:.0f} %"
            fitting.append((misfit, f"{name} reading about {size} {'high' if error > 0 else 'low'}"))
    return [text for _, text in sorted(fitting)] if len(fitting) <= _MOST_NAMED else []
