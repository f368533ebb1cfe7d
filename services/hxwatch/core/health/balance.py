"""The heat balance. Fouling leaves it as it was; a drifting probe or meter moves it."""

import numpy as np
from msgspec import Struct, field

from hxwatch.core.arrays import Bools, Floats, hold
from hxwatch.core.health.alarms import AlarmBook
from hxwatch.core.health.baseline import MOST_IMBALANCE, Baseline, Deviation, log_shifts
from hxwatch.core.health.regime import Judged
from hxwatch.core.health.suspects import name_suspects
from hxwatch.core.health.tracker import Tracked, Tracker
from hxwatch.core.health.windows import Windows
from hxwatch.core.rigs.evaluation import Evaluation
from hxwatch.core.rigs.rig import Rig

_WANDER = 0.004
_SIGMAS = 4.0
_LEAST_DEPOSIT = 0.015


def beyond_sensors(rig: Rig, out: Evaluation, loss: Tracked, shift: Tracked, in_window: Floats) -> Bools:
    """Where no one sensor's error could feign this loss of K, given how far the balance has shifted.

    Near a pinch, a drift too small for its own alarm feigns a large loss. The tracked shift lags a fast drift,
    so each window's own must agree.
    """
    kind = rig.kind
    balance = log_shifts(out, "balance", kind)
    telling = np.array([[name in kind.essential] for name in kind.inputs]) & (balance != 0)
    per_shift = np.nan_to_num(-log_shifts(out, "conductance", kind) / np.where(telling, balance, np.nan))
    tracked, own = (np.maximum((per_shift * np.nan_to_num(x)).max(axis=0), 0) for x in (shift.value, in_window))
    doubt = np.hypot(1.96 * loss.sigma, np.abs(per_shift).max(axis=0) * np.nan_to_num(shift.sigma))
    least = 0.6 * rig.alarms["fouling"].limit
    return np.asarray((loss.value - tracked > np.maximum(least, doubt)) & (loss.value - own > least))


class Balance(Struct):
    """`anchor` is the shift and the apparent loss of K when the balance was last in order."""

    shift: Tracker = field(default_factory=Tracker)
    anchor: tuple[float, float] = (0.0, 0.0)

    def follow(self, windows: Windows, deviation: Deviation | None, usable: Bools) -> Tracked:
        if deviation is None:
            return Tracked(np.full(len(windows), np.nan), np.full(len(windows), np.nan))
        measured = np.where(usable, deviation.value, np.nan)
        return self.shift.follow(windows.end, measured, deviation.scatter, deviation.bias, _WANDER)

    def check(
        self,
        book: AlarmBook,
        rig: Rig,
        windows: Windows,
        judged: Judged,
        out: Evaluation,
        sound: Bools,
        shift: Tracked,
        loss: Floats,
        baseline: Baseline | None,
        suspended: Floats,
    ) -> Bools:
        """Raise `heat_balance`, and tell in which windows the balance is in doubt.

        `sound` marks windows with no known sensor fault; `loss` is the loss of K as it appears.
        """
        settings, imbalance = rig.alarms["heat_balance"], np.abs(out["imbalance"])
        gross = imbalance > np.maximum(MOST_IMBALANCE, 2 * out["imbalance_u95"])
        threshold = np.fmax(settings.limit, _SIGMAS * shift.sigma)
        moved = np.abs(shift.value) > threshold
        in_order = np.abs(shift.value) < settings.limit / 3
        anchors = [
            hold(np.where(in_order, x, np.nan), a) for x, a in zip((shift.value, loss), self.anchor, strict=True)
        ]
        self.anchor = float(anchors[0][-1]), float(anchors[1][-1])

        def message(row: int) -> str:
            hot, cold = (rig.quantities[name].format(out[name][row]) for name in ("duty_hot", "duty_cold"))
            if gross[row]:
                found = f"The hot side gives {hot} but the cold side takes {cold}."
                return f"{found} Check the two flow meters and their units, then the probes."
            found = f"The heat balance has moved {shift.value[row] * 100:+.1f} % from the clean rig's."
            # On a rig that had no deposit, the clean state is a surer start than the anchor.
            fouled = anchors[1][row] > _LEAST_DEPOSIT
            since = shift.value[row] - fouled * anchors[0][row], loss[row] - fouled * anchors[1][row]
            means = dict(zip(windows.names, windows.mean[:, row].tolist(), strict=True))
            suspects = name_suspects(baseline, means, suspended[row], shift.value[row], *since) if baseline else []
            cause = (
                f"The likeliest cause is {' or '.join(suspects)}."
                if suspects
                else "The data cannot tell which sensor it is."
            )
            return f"{found} {cause} Check against a reference; fouling is not judged meanwhile."

        # Stored heat upsets the balance while the rig settles, so only steady windows count.
        active = book.scan(
            *("heat_balance", "", settings, windows.end),
            spans=windows.duration,
            on=sound & judged.steady & (gross | moved),
            off=(imbalance < MOST_IMBALANCE - settings.deadband)
            & ~(np.abs(shift.value) > settings.limit - settings.deadband)
            & ~judged.stopped,
            message=message,
        )
        return np.asarray(active | gross | moved)
