"""Auto: cross-validation of the methods on held-out gaps, and a blend (stacking) of those worth their run time."""

from __future__ import annotations

import numpy as np

from ...evaluation.hiding import gap_difficulty
from ...evaluation.holdout import Holdout, Trial, difficulty_of
from ...model import work
from ...model.findings import Finding, Heading
from ...model.method import Method, Prediction
from ...model.series import Cube, Sample
from ...numerics.fallback import ChannelMoments, predict_all
from ...numerics.gaps import SCRAP, Difficulty
from ..catalogue import METHODS
from . import boosting
from .blend import EMPTY, GAP_KINDS, Blend, ErrorModel, SharePrior, gap_kind_weights, robust_weights
from .selection import COSTS, SAME_DATE_ONLY, Effort, MethodTrials, candidate, label, physical_errors
from .summary import BlendSummary
from .unseen import unseen_pixel_variance

# By effort: the folds of a sample of full size. A smaller one gets more, as the few dates that one fold hides would
# decide the blend: up to three times as many, and twice that if this share of the gaps lies on empty dates.
_FOLDS, _FULL_SIZE, _MANY_EMPTY = (1, 1, 6), 900_000, 0.4
# With fewer values than this, the members are fitted again on all of them.
_TINY_SAMPLE = 17_000
# Importing scikit-learn takes a second, which is worth its gain from this many cells on.
_WORTH_BOOSTING = 5_000_000
# By effort: the relative fall in error required of a member as slow as the kriging. It rises in proportion to the size
# of the series between these two numbers of cells, since run time matters more on large series.
_LEAST_GAIN, _LARGE_CELLS, _MOST_CELLS = (0.02, 0.008, 0.0005), 3e7, 1.5e8
# Where nearly all held-out gaps are whole dates, any kind of gap that makes up more than the first share of the real
# gaps gets at least the second as its weight in choosing members.
_OCCURS, _LEAST_USAGE = 0.005, 0.15
_CHUNK = 200_000


class Auto(Method):
    """Stacked ensemble: validates the methods that suit the series on held-out gaps, and blends the best.

    The blend's weights come from non-negative least squares and depend on the kind of gap. See docs/methods/auto.md.

    Parameters
    ----------
    effort : Effort
        QUICK tries the fast methods, NORMAL adds kriging, and THOROUGH tries all but OSR, with six times the folds.

    Attributes
    ----------
    members : dict
        After `fit`, the chosen methods by name.
    summary : BlendSummary or None
        After `fit`, the errors on the held-out cells; None if the series had too few values to hold any out.
    """

    name, title = "auto", "Auto"
    halo = 24
    bytes_per_cell = 110
    calibrate = False

    def __init__(self, *, effort: Effort = Effort.NORMAL) -> None:
        self.effort = Effort(effort)
        self.members: dict[str, Method] = {}
        self.summary: BlendSummary | None = None
        self._refinement: boosting.Refinement | None = None

    def fit(self, sample: Sample) -> None:
        self._spread = ChannelMoments.of(sample)
        known = sum(np.count_nonzero(np.isfinite(patch.values)) for patch in sample.patches)
        holdout = Holdout(sample, _folds(sample, self.effort))
        if not holdout:
            work.warn("The series has too few values to try methods on, so TpsWc was used.")
            self.members = {"tpswc": candidate("tpswc")}
            self.members["tpswc"].fit(sample)
            return
        tried = MethodTrials(holdout, self.effort)
        with work.stage(0, 0.9):
            tried.run()
        self._learn(holdout, tried)
        self.longest_gap_distance = holdout.longest_gap_distance
        # A trial was fitted without its held-out cells. Refitting gains next to nothing after one fold of a fair size.
        for name in self.members if len(holdout.folds) > len(sample.patches) or known < _TINY_SAMPLE else ():
            self.members[name] = candidate(name)
            with work.quietly():
                self.members[name].fit(sample)
        self.halo = max(member.halo for member in self.members.values())

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        if self.summary is None:
            return self.members["tpswc"].predict(cube, wanted)
        count = np.count_nonzero(wanted)
        means, sds = (np.empty((count, len(self.members)), np.float32) for _ in range(2))
        for index, member in enumerate(self.members.values()):
            prediction = predict_all(member, cube, wanted, self._spread)
            means[:, index], sds[:, index] = prediction.mean[wanted], prediction.sd[wanted]
            del prediction
        difficulty = difficulty_of(cube, wanted)
        scales = np.broadcast_to(self._scales[:, None, None], wanted.shape)[wanted]

        def combine(part: slice) -> np.ndarray:
            kinds, scale = gap_kind_weights(Difficulty(*(column[part] for column in difficulty))), scales[part]
            blended = self._blend.apply(means[part], kinds)
            terms = ErrorModel.terms((means[part] - blended[:, None]) / scale[:, None], sds[part] / scale[:, None])
            sd = self._errors.apply(terms, kinds)
            if self._refinement:
                sd *= self._refinement.apply(boosting.features(sd, terms, blended / scale))
            return np.stack([blended, scale * sd])

        parts = work.parallel_map(combine, [slice(start, start + _CHUNK) for start in range(0, max(count, 1), _CHUNK)])
        mean, sd = np.full(wanted.shape, np.nan, np.float32), np.full(wanted.shape, np.nan, np.float32)
        mean[wanted], sd[wanted] = np.hstack(parts)
        unseen = unseen_pixel_variance(cube, wanted)
        return Prediction(mean, sd if unseen is None else np.sqrt(sd**2 + unseen))

    def describe(self) -> list[Finding]:
        found = self.summary.findings() if self.summary else []
        for name, member in self.members.items():
            if fitted := member.describe():
                found += [Heading(f"{label(name)}, as fitted"), *fitted]
        return found

    def verdict(self) -> str:
        return self.summary.verdict if self.summary else ""

    def _learn(self, holdout: Holdout, tried: MethodTrials) -> None:
        cells, trials = holdout.cells, tried.trials
        errors = np.stack([trial.mean - cells.truth for trial in trials.values()], axis=1).astype(float)
        self._scales = _channel_scales(errors, cells.channel, len(self._spread.mean))
        scale, kinds = self._scales[cells.channel], gap_kind_weights(cells.difficulty)
        errors /= scale[:, None]
        kept = self._choose_members(holdout, tried, errors, kinds)
        self.members = {name: trials[name].fitted for name, keep in zip(trials, kept) if keep}
        # Only differences between the methods enter below, so their errors stand in for their means.
        missed = self._blend.apply(errors[:, kept], kinds)
        sds = np.stack([trials[name].sd for name in self.members], axis=1) / scale[:, None]
        terms, blended = ErrorModel.terms(errors[:, kept], sds), cells.truth + scale * missed
        self._errors = ErrorModel.fit(terms, missed, cells.weight, kinds, cells.group)
        worth = self.effort == Effort.THOROUGH or (self.effort and _cells_of(holdout.sample) >= _WORTH_BOOSTING)
        learns = bool(worth) and boosting.available()
        if learns:
            sd = self._errors.apply(terms, kinds)
            table = boosting.features(sd, terms, blended / scale)
            self._refinement = boosting.learn(table, missed, sd, cells.weight, cells.group, holdout.sample.seed)
        elif not boosting.available():
            work.note("scikit-learn is not installed, so the uncertainty is learnt by least squares alone.")
        self.summary = BlendSummary.of(
            holdout,
            trials,
            dict(zip(self.members, self._blend.shares.T)),
            np.average(kinds, axis=0, weights=cells.weight),
            blended,
            (self._refinement.gain if self._refinement else 0.0) if learns else None,
            _ground_gain(holdout, {name: trials[name] for name in self.members}),
        )
        work.note(self.verdict().replace(" {units}", ""))

    def _choose_members(
        self, holdout: Holdout, tried: MethodTrials, errors: np.ndarray, kinds: np.ndarray
    ) -> np.ndarray:
        """Fit the blend by backward elimination, on gain for run time; return the mask of the methods kept."""
        cells = holdout.cells
        weights = robust_weights(errors, cells.weight, cells.group)
        prior = SharePrior.of(tried.prior_shares, cells.group, weights, kinds)
        size = min(max(_cells_of(holdout.sample), _LARGE_CELLS), _MOST_CELLS) / _LARGE_CELLS
        required = _LEAST_GAIN[self.effort] * size * np.array([COSTS.get(name, 1) for name in tried.trials])
        forms = Blend.forms(errors, weights, kinds, np.isin(list(tried.trials), SAME_DATE_ONLY))
        usage = np.average(kinds, axis=0, weights=cells.weight)
        partial = np.array([not kind.startswith(EMPTY) for kind in GAP_KINDS])
        if usage[partial].sum() < _LEAST_USAGE:
            # The few partly clouded dates still need a member that looks at the same date.
            real = gap_kind_weights(gap_difficulty(holdout.sample))
            usage = np.maximum(usage, _LEAST_USAGE * (real.sum(axis=0) > _OCCURS * len(real)))
        # Which methods do well on empty dates is far less sure than on the others, so those count half.
        usage = usage * np.where(partial, 1, 0.5)
        kept = np.ones(len(required), bool)
        while kept.sum() > 1:
            loss = Blend.fit(forms, kept, prior).loss @ usage
            others = [kept & (np.arange(len(kept)) != index) for index in np.flatnonzero(kept)]
            gains = np.sqrt([Blend.fit(forms, rest, prior).loss @ usage / loss for rest in others]) - 1
            if (gains >= required[kept]).all():
                break
            kept = others[int(np.argmin(gains / required[kept]))]
        self._blend = Blend.fit(forms, kept, prior)
        return kept


def _folds(sample: Sample, effort: Effort) -> int:
    more = min(round(_FULL_SIZE / sum(patch.values.size for patch in sample.patches)), 3)
    if more <= 1 or len(sample.overview.timeline) == 1:
        return _FOLDS[effort]
    cover = gap_difficulty(sample).cover
    mostly_empty = effort == Effort.NORMAL and np.count_nonzero(cover < SCRAP) > _MANY_EMPTY * len(cover)
    return _FOLDS[effort] * more * (2 if mostly_empty and sample.overview.values[0, 0].size > 1 else 1)


def _cells_of(sample: Sample) -> int:
    """The approximate number of cells in the whole series."""
    return sample.overview.values.size * sample.overview.stride**2


def _channel_scales(errors: np.ndarray, channel: np.ndarray, channels: int) -> np.ndarray:
    """Each channel's lowest RMSE over the methods. Errors are divided by it, as channels may differ in units."""
    squares = np.stack([np.bincount(channel, column**2, channels) for column in errors.T]).min(axis=0)
    typical = np.sqrt(squares / np.maximum(np.bincount(channel, minlength=channels), 1))
    return np.where(typical > 0, typical, 1).astype(np.float32)


def _ground_gain(holdout: Holdout, members: dict[str, Trial]) -> float | None:
    """The share by which ground data lower the error of the best member that uses them; None if there are none."""
    if not holdout.sample.overview.covariates:
        return None
    users = {name: physical_errors(holdout, trial.mean)[0] for name, trial in members.items() if name in METHODS}
    best = min((name for name in users if METHODS[name].ground), key=users.__getitem__, default=None)
    if best is None:
        return 0.0
    without = physical_errors(holdout, holdout.trial(candidate(best), covariates=False).mean)[0]
    return 1 - users[best] / without if without else 0.0
