"""An `Estimate` with hidden types, made from the one of the recorded types."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.explanation import FEW_OBSERVATIONS, explain
from wcmdp.estimation.latent_types.fit import LatentTypes, LoggedArms, RecordedFit, fit_latent_types
from wcmdp.estimation.latent_types.sentences import describe_types
from wcmdp.estimation.pairs import Paired, count_moves
from wcmdp.estimation.posterior import blended, posterior_of, stand_ins_of
from wcmdp.estimation.result import Estimate
from wcmdp.estimation.transitions import normalized
from wcmdp.estimation.unlogged import Split
from wcmdp.model import Model
from wcmdp.model.evidence import Evidence, FitRecord, Mixture, record_to_mapping
from wcmdp.model.transforms.expand import retyped

LEAST_SHARE = 1e-9  # of `unsure` at the start, so that it has a law of first states without arms


@dataclass(frozen=True, eq=False, repr=False)
class LatentEstimate(Estimate):
    """An estimate whose types are the assigned ones."""

    _base: Estimate  # of the recorded types

    def thin_rows(self, fewer_than: int = FEW_OBSERVATIONS) -> dict[str, Any]:
        return self._base.thin_rows(fewer_than)

    def explain(self) -> list[str]:
        findings = self.record.findings
        remarks = [*self._remarks, *(findings.hidden_types or ())]
        return explain(self._base, remarks, findings.doubts or ())

    def _true_model(self, arguments: dict[str, Any]) -> Model:
        """Split the model of the recorded types. `arguments` are for that model."""
        base_model = self._base._true_model(arguments)
        base_start = base_model.initial.reshape(len(self._base.counts), -1)
        mixture = self.record.mixture
        assert mixture is not None

        start = self._arms.start(self.last)
        if "initial" in arguments or (self.template and self.template.has_initial):
            start = _split_start(base_start, start.sum(axis=1), mixture.recorded)
        elif self.template and self.template.seen_when_acted:
            start = _with_usual_new_arms(start, base_start, mixture)
        evidence = self._evidence_arguments()
        return retyped(
            base_model, mixture.recorded, self.types, self.transitions, start, **evidence
        )


def _split_start(base_start: Floats, type_shares: Floats, recorded: Ints) -> Floats:
    """Split each recorded type's start among its assigned types, as its logged arms are split.

    `base_start` is [recorded type, state], and `type_shares` is [assigned type]. A recorded type
    without arms is split evenly.
    """
    recorded_shares = np.bincount(recorded, type_shares)[recorded]
    evenly = 1 / np.bincount(recorded)[recorded]
    fractions = np.divide(type_shares, recorded_shares, out=evenly, where=recorded_shares > 0)
    return np.asarray(fractions[:, None] * base_start[recorded])


def _with_usual_new_arms(start: Floats, base_start: Floats, mixture: Mixture) -> Floats:
    """Return the start [assigned type, state], with `unsure` spread as its whole recorded type.

    If arms are seen only when acted on, the true model's start only sets the belief about an arm
    that was never seen. Such an arm is `unsure`, and is like any other of its recorded type.
    """
    unsure = mixture.new_arm_types
    start = start.copy()
    unsure_shares = start[unsure].sum(axis=1, keepdims=True).clip(LEAST_SHARE)
    start[unsure] = unsure_shares * normalized(base_start)
    return np.asarray(start / start.sum())


def with_hidden_types(
    fit: Estimate,
    paired: Paired,
    sample: Sample,
    n_classes: int | None,
    seed: int,
    split: Split | None,
) -> tuple[Estimate, Sample]:
    """Give the fit the hidden types that the log shows, and predict the sample by them.

    With a `split`, the fit's rest still holds an unlogged action. The result's does not.
    """
    arms = fit._arms
    template = fit.template
    record = fit.record
    evidence = Evidence(fit.counts, fit.prior, template.transitions if template else None, record)
    start_state = arms.state
    if template and template.has_initial:  # an arm's last logged state then plays no part
        start_state = np.full_like(arms.state, -1)

    latent = fit_latent_types(
        paired,
        LoggedArms(arms.kind, arms.present, start_state),
        RecordedFit(fit.transitions, fit.prior, stand_ins_of(evidence)),
        posterior_of(evidence),
        n_classes,
        seed,
    )
    if latent is not None:
        sample = Sample(sample.pairs, latent.classes.predict(sample.pairs, paired))
    if split:
        fit = split.of_estimate(fit, paired)
        paired = split.unlogged.marked(paired)
        latent = _with_split_rows(latent, split) if latent else None
    if latent is None:
        return replace(fit, _remarks=[*fit._remarks, "The log shows no hidden types."]), sample

    mixture = latent.mixture
    recorded = mixture.recorded
    types = latent.classes.labels(fit.types)
    # Each assigned type has a part of its recorded type's observations, by its part of the arms.
    recorded_sizes = np.maximum(np.bincount(arms.kind, minlength=len(fit.counts)), 1)
    fractions = np.bincount(latent.assigned, minlength=len(types)) / recorded_sizes[recorded]
    observations = split.observations if split else evidence.observations
    findings = replace(
        record.findings,
        hidden_types=describe_types(fit, latent, types),
        observations=fractions[:, None, None] * observations[recorded],
    )
    log_format = replace(record.log_format, recorded_types=fit.types)

    assigned_pairs = paired.pairs._replace(kind=latent.assigned[paired.pairs.arm])
    changes: dict[str, Any] = {
        "types": types,
        "counts": count_moves(assigned_pairs, (len(types), *fit.counts.shape[1:])),
        "last": _count_arms(latent.assigned, arms.state, (len(types), len(fit.states))),
        "transitions": blended(mixture.class_transitions[recorded], mixture.blend),
        "from_log": record_to_mapping(FitRecord(log_format, findings, mixture=mixture)),
        "_arms": arms.with_types(latent.assigned),
    }
    return LatentEstimate(**(vars(fit) | changes), _base=fit), sample


def _with_split_rows(latent: LatentTypes, split: Split) -> LatentTypes:
    """Split each class's rows as its recorded type's are."""
    # A split wants the recorded type's axis next to the actions', where the class's is.
    fitted = split.of_fit(latent.classes.transitions.swapaxes(0, 1)).swapaxes(0, 1)
    drawn = split.of_draws(latent.mixture.drawn_transitions.swapaxes(1, 2)).swapaxes(1, 2)
    return replace(
        latent,
        classes=replace(latent.classes, transitions=fitted),
        mixture=replace(latent.mixture, class_transitions=fitted, drawn_transitions=drawn),
    )


def _count_arms(assigned: Ints, states: Ints, shape: tuple[int, int]) -> Ints:
    """Count the arms that were seen, [assigned type, state]."""
    was_seen = states >= 0
    counts = np.zeros(shape, np.int64)
    np.add.at(counts, (assigned[was_seen], states[was_seen]), 1)
    return counts
