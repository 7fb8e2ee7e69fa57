"""Recognise Ctrl-C."""


def is_interrupt(error: BaseException | None) -> bool:
    """Whether `error` is Ctrl-C, or was caused by it.

    Compiled libraries often report Ctrl-C as another error, which is raised from it.
    """
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
