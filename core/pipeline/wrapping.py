"""The base class of wrappers that change a method's input or its predictions."""

from __future__ import annotations

from ..model.findings import Finding
from ..model.method import Method
from ..model.series import Sample


class Wrapper(Method):
    """Delegates to `inner`; a subclass overrides `predict`, and whatever else it changes."""

    def __init__(self, inner: Method) -> None:
        self.inner = inner
        self.name, self.title, self.layers = inner.name, inner.title, inner.layers
        self.halo, self.calibrate, self.published = inner.halo, inner.calibrate, inner.published

    def fit(self, sample: Sample) -> None:
        self.inner.fit(sample)

    def describe(self) -> list[Finding]:
        return self.inner.describe()

    def verdict(self) -> str:
        return self.inner.verdict()
