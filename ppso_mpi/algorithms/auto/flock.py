"""Flying particles, with their random pulls drawn along axes learned from the better personal bests."""

import numpy as np

from ppso_mpi.algorithms.auto.character import Character, Scene
from ppso_mpi.swarm.scores import Floats, better, ranking, unusable
from ppso_mpi.algorithms.auto.knobs import K

LARGEST_ROTATED = 128  # dimensions; an eigenbasis costs their cube


class Flock(Character):
    share = K("f_share", 0.5)
    fading = K("f_fade", 0.6)

    def begin(self, scene: Scene) -> None:
        d = scene.dimensions
        size = int(K("f_size", 1.0) * (16 + 4 * d**0.5) * 1.5 ** min(self.episode, 4))
        size = max(min(size, int(min(scene.left / 100, 1e6))), 10, scene.width // 4)
        self.position = scene.anywhere(size)
        self.velocity = (scene.anywhere(size) - self.position) / 2
        self.personal_best, self.personal_score = self.position.copy(), unusable(size)
        self.covariance = np.eye(d if 1 < d <= LARGEST_ROTATED else 0) / 12
        self.flights = 0

    def generate(self, scene: Scene) -> Floats:
        if self.flights:
            self._fly(scene)
        self.flights += 1
        return self.position

    def _fly(self, scene: Scene) -> None:
        size, d = self.position.shape
        order = ranking(self.personal_score)
        leaders = self.personal_best[order[(scene.uniform(size) * max(size * K("f_top", 0.25), 2)).astype(np.int64)]]
        pulls = np.stack((self.personal_best, leaders)) - self.position
        factors = K("f_c", 1.6) * scene.uniform(2, size, d)
        change = (factors * pulls).sum(axis=0)
        if len(self.covariance):
            elite = self.personal_best[order[: size // 2]]
            offsets = elite - elite.mean(axis=0)
            self.covariance += K("f_rate", 0.2) * (offsets.T @ offsets / len(elite) - self.covariance)
            axes = np.linalg.eigh(self.covariance)[1]
            rotated = slice(0, int(size * K("f_rot", 0.75)))  # the rest keep to the variables' own axes
            change[rotated] = (factors[:, rotated] * (pulls[:, rotated] @ axes)).sum(axis=0) @ axes.T
        self.velocity = K("f_w", 0.6) * self.velocity + change
        free = self.position + self.velocity
        self.position = scene.confine(free)
        self.velocity[self.position != free] *= -0.5

    def update(self, scene: Scene) -> None:
        gains = better(self.scores, self.personal_score) | (self.personal_score[:, 0] == np.inf)
        self.personal_best[gains], self.personal_score[gains] = self.points[gains], self.scores[gains]
        self.is_over = self.stale > 40 + scene.dimensions or self.is_outclassed(scene, self.personal_score, 1e-3)
