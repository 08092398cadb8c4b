"""Virtual time."""

from heapq import heappop, heappush


class Clock:
    def __init__(self):
        self.now = 0.0
        self._due = []
        self._count = 0

    def at(self, when, action, *args):
        self._count += 1
        heappush(self._due, (when, self._count, action, args))

    def after(self, delay, action, *args):
        self.at(self.now + delay, action, *args)

    def run_until(self, end):
        due = self._due
        while due and due[0][0] <= end:
            self.now, _, action, args = heappop(due)
            action(*args)
        self.now = max(self.now, end)
