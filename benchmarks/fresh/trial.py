"""One run with the defaults, judged against an exact answer."""

from dataclasses import dataclass, field


@dataclass
class Trial:
    """What a kind of problem returns for a seed.

    Attributes:
        name: The problem that was drawn.
        results: One result, or one for each setting of a sweep.
        errors: Each result's true shortfall, in units of the kind's tolerance.
        beside: Other methods' worst shortfall on the same problem, in the same units.
        true_value: Whether the printed value is what the answer really gives.
    """

    name: str
    results: list
    errors: list
    beside: dict = field(default_factory=dict)
    true_value: bool = True

    @property
    def outcome(self):
        """`right`; `admitted` or `misleading` if it is not; `doubted` if right but not sure."""
        pairs = [(e, one.check.verdict) for e, one in zip(self.errors, self.results, strict=True)]
        if not self.true_value or any(e > 1 and verdict == "optimal" for e, verdict in pairs):
            return "misleading"
        if max(self.errors) > 1:
            return "admitted"
        sure = all(v == "optimal" or (v == "short" and e > 0) for e, v in pairs)
        return "right" if sure else "doubted"
