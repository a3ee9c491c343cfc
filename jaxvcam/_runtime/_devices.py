"""Devices by name. A name can be saved and pickled, and a device cannot."""

from typing import Any

from ..tables import DataError

HOST = "cpu"  # with no number, it leaves the choice between NumPy and compiled code open


def device_name(given: Any) -> str | None:
    """For a platform such as "cuda", one of its devices such as "cuda:1", or a `jax.Device`."""
    if given is None or (isinstance(given, str) and given.lower() == HOST):
        return given and HOST
    return _name(find_device(given))


def find_device(given: Any) -> Any:
    """The `jax.Device`. None stands for JAX's default."""
    import jax

    given = jax.default_device.value if given is None else given
    if isinstance(given, jax.Device):
        return given
    if not isinstance(given, str | None):
        raise DataError(f"device must be a name such as 'cuda', or a jax.Device, not {given!r}.")
    if given is None:
        return jax.local_devices()[0]
    platform, colon, number = given.lower().partition(":")
    found = _devices(platform) if platform else []
    if (index := number if colon else "0").isdecimal() and int(index) < len(found):
        return found[int(index)]
    names = dict.fromkeys(map(_name, [*jax.local_devices(), *_devices(HOST)]))
    raise DataError(
        f"JAX finds no device {given!r} here, only {', '.join(names)}. Choose one of those, or "
        "install the build of JAX for your accelerator."
    )


def in_words(device: Any) -> str:
    return _name(device) + f" ({device.device_kind})" * (device.device_kind != HOST)


def _devices(platform: str) -> list[Any]:
    import jax

    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []


def _name(device: Any) -> str:
    return f"{device.platform}:{_devices(device.platform).index(device)}"
