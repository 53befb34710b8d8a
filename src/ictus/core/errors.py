"""The one error that users are meant to see."""


class InputError(ValueError):
    """Input that ictus cannot use. The message names the file, what was found and what to do."""

    def __init__(self, source: object, found: str, advice: str) -> None:
        super().__init__(source, found, advice)

    def __str__(self) -> str:
        source, found, advice = self.args
        return f"{source}: {found}. {advice}."
