import inspect

import pytest

import panelfrontier
from panelfrontier.__main__ import main


def test_tour(capsys):
    main()
    printed = capsys.readouterr().out
    assert all(
        figure in printed
        for figure in ("0.1152", "0.4429", "26.7", "0.599", "0.190", "0.173", "likelihood", "s(log(size))")
    )


@pytest.mark.parametrize("name", panelfrontier.__all__)
def test_public_names_are_documented(name):
    thing = getattr(panelfrontier, name)
    assert thing.__doc__
    for cls in getattr(thing, "__mro__", ()):
        if cls.__module__.startswith("panelfrontier"):
            members = {key: member for key, member in vars(cls).items() if not key.startswith("_")}
            described = (callable(member) or hasattr(member, "__get__") for member in members.values())
            assert not [
                key
                for key, needs in zip(members, described, strict=True)
                if needs and not inspect.getdoc(getattr(cls, key))
            ]
