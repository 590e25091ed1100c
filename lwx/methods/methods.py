"""The three methods, and the time k that each of their steps reaches."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from lwx.methods import landweber, levenberg_marquardt, nesterov

NEVER = 2**62


@dataclass(frozen=True)
class Method:
    """Explicit steps, with or without momentum, and then implicit ones."""

    momentum: bool
    explicit_steps: int = NEVER

    @property
    def explicit(self) -> ModuleType:
        """The module of the explicit steps."""
        return nesterov if self.momentum else landweber

    @property
    def turn(self) -> float:
        """The time at which the steps turn implicit."""
        return float(self.explicit.time(np.array(self.explicit_steps)))

    def time(self, steps: np.ndarray) -> np.ndarray:
        implicit = np.maximum(steps - self.explicit_steps, 0)
        later = levenberg_marquardt.time(implicit, self.turn)
        return np.where(implicit > 0, later, self.explicit.time(steps))

    def steps_to(self, ks: int | list[int] | np.ndarray) -> np.ndarray:
        """The first step at or after each time."""
        implicit = levenberg_marquardt.steps_to(np.maximum(ks, self.turn), self.turn)
        return np.minimum(self.explicit.steps_to(np.asarray(ks)), self.explicit_steps) + implicit

    def name_at(self, k: int) -> str:
        """The name of the method that arrives at k."""
        if k > self.turn or self == METHODS["lm"]:
            return "lm"
        return "nesterov" if self.momentum else "landweber"


METHODS = {
    "landweber": Method(momentum=False),
    "nesterov": Method(momentum=True),
    "lm": Method(momentum=False, explicit_steps=levenberg_marquardt.EXPLICIT_STEPS),
}
