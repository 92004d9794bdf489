"""Polyak's heavy ball: `syncmesh run grid:6x6 --method heavy_ball.py:HeavyBall`."""

from syncmesh_agent.methods import Method


class HeavyBall(Method):
    momentum = 0.7  # An option: --method-option momentum=0.8

    def start(self):
        self.velocity = self.zero

    def step(self, own, neighbours, current):
        self.velocity = self.momentum * self.velocity + 0.9 * self.jacobi_step(current)
        return self.velocity
