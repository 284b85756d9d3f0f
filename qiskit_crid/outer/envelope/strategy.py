"""The default outer strategy: choose the controls globally, from every state measured so far."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_crid.ansatz.qaoa import QAOATemplate
from qiskit_crid.outer.envelope.bitstrings import BitstringSearch
from qiskit_crid.outer.envelope.states import StateSearch
from qiskit_crid.outer.envelope.with_hops import SearchWithHops
from qiskit_crid.outer.surrogate.exact import ExactSearch
from qiskit_crid.outer.surrogate.sampled import SampledSearch
from qiskit_crid.outer.surrogate.suitability import uses_surrogate
from qiskit_crid.strategy.outer import OuterContext, OuterStrategy
from qiskit_crid.strategy.steps import Steps


@dataclass(frozen=True)
class Envelope(OuterStrategy):
    """Chooses the controls on the envelope of all measured states, at no quantum cost.

    Restarts of the inner solver run side by side in the same jobs, each moving its controls to
    wherever its state is best. A min-max problem is solved on a cutting-plane model instead. A
    budget is spread over `max_jobs`, or over a few dozen jobs. Nothing needs tuning.

    With X or Y terms and the default inner solver, it fits every correlator along every angle, and
    moves angles and controls together on that model, in a few jobs of growing size.
    """

    def search(self, context: OuterContext) -> Steps:
        """The whole search: see `OuterStrategy`."""
        if uses_surrogate(context):
            return (ExactSearch if context.exact else SampledSearch)(context).run()
        flips = context.space.flips
        if flips is not None and context.inner.uses_hops(context.space):
            return BitstringSearch(context, flips).run()
        if isinstance(context.template, QAOATemplate) and context.template.options.hops:
            return SearchWithHops(context).run()
        return StateSearch(context).run()
