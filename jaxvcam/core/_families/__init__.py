"""The families of responses, a file for each. `FAMILIES` holds those that `fit` takes by name."""

from ._binomial import Binomial
from ._family import Family, LogLink, Wording, check_family
from ._gamma import Gamma
from ._gaussian import Gaussian
from ._huber import EarlierHuber, Huber
from ._negative_binomial import NegativeBinomial
from ._poisson import Poisson
from ._quantile import EarlierQuantile, Quantile
from ._student import EarlierStudent, Student

FAMILIES: dict[str, type[Family]] = {
    kind.name: kind
    for kind in (Gaussian, Binomial, Poisson, NegativeBinomial, Gamma, Student, Huber, Quantile)
}
# As the models saved in formats up to 7 were fitted.
EARLIER: dict[type[Family], type[Family]] = {
    Huber: EarlierHuber,
    Quantile: EarlierQuantile,
    Student: EarlierStudent,
}
