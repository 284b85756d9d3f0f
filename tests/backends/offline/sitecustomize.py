"""Python imports this at start-up, which guards every process that a test starts."""

import network_guard

network_guard.install()
