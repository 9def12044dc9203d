"""Whether what a subclass inherits still describes its model."""


def keeps_up(part: object, method: str, *others: str) -> bool:
    """Whether the class that gave a part this method is no further up than those that gave it the others."""

    def depth(name: str) -> int:
        return next(place for place, kind in enumerate(type(part).__mro__) if name in vars(kind))

    return depth(method) <= min(map(depth, others))
