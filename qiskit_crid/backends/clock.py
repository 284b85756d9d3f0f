"""The wall clock of paid runs, in one place so that tests can replace it."""

from time import sleep as sleep
from time import time as time
