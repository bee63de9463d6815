import signal
import sys

from ..tally import Tally, chosen
from . import install, recipes, release, sign, verify
from .github import install_stand_ins
from .services import open_services
from .user import User

# So that the sandbox is stopped then too.
signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
tally = Tally()
with open_services() as services:
    install_stand_ins(services)
    made = release.make_release(services)
    if chosen("release"):
        release.check(tally, made)
    for name, part in (("install", install), ("verify", verify), ("sign", sign)):
        if chosen(name):
            part.check(User(tally, made))
    if chosen("recipes"):
        recipes.check(tally, made)
tally.finish()
