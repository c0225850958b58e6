import paretolab as pl


class Blend(pl.Algorithm):
    def __init__(self, alpha=0.5):
        self.alpha = alpha

    def breed(self, parents, count, rng):
        a, b = parents.X[rng.integers(len(parents.X), size=(2, count))]
        return a + rng.uniform(-self.alpha, 1 + self.alpha, a.shape) * (b - a)
