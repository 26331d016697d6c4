"""The base class of methods that have an "as published" preset."""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar

from ..model.method import Method

Paper = TypeVar("Paper", bound="PaperMethod")


class PaperMethod(Method):
    #: The constructor's keywords that give the paper's method. A size that depends on the series is not among them:
    #: `fit` sets it if `published`, and logs where the paper's does not fit.
    PUBLISHED: ClassVar[dict[str, Any]] = {}

    @classmethod
    def as_published(cls: type[Paper], **settings: Any) -> Paper:
        """An instance with the paper's settings, overridden by any `settings` given."""
        method = cls(**{**cls.PUBLISHED, **settings})
        method.published = True
        return method
