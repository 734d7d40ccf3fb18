"""From the config's `n` and `n_by_instance` to the N at which an instance runs."""

from pipeline.errors import UsageError
from pipeline.setup.config import Config


def sizes_of(config: Config, entry: str | None) -> list[int]:
    """Return the distinct N of the model with this key in `instances`, in rising order."""
    sizes = _as_list(_sizes_setting(config, entry))
    if not sizes:
        raise _not_a_size(sizes)
    distinct = set()
    for n in sizes:
        if isinstance(n, bool) or not isinstance(n, int | float) or n % 1:
            raise _not_a_size(n)
        distinct.add(int(n))
    return sorted(distinct)


def _sizes_setting(config: Config, entry: str | None) -> object:
    """Return `n` or, if that is null, the instance's entry in `n_by_instance`.

    An instance without an entry gets the sizes of all that have one.
    """
    if config.n is not None:
        return config.n
    all_sizes = []
    for sizes in config.n_by_instance.values():
        all_sizes += _as_list(sizes)
    return config.n_by_instance.get(entry or "", all_sizes)


def _not_a_size(value: object) -> UsageError:
    return UsageError(f"n has {value!r}; expected whole numbers, as in 'n=[20,100]'")


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
