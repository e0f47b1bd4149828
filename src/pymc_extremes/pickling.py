"""Let the standard `pickle` carry objects that hold PyMC models."""

import cloudpickle


class Picklable:
    """A PyMC graph holds functions and classes made on the spot, which only cloudpickle takes."""

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __copy__(self) -> "Picklable":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
