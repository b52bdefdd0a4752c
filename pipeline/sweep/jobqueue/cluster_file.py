"""Reading a cluster file, laid over the user's Dask configuration."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import dask.config

from episweep.errors import show
from episweep.spec.document import Document, Key
from episweep.spec.reader import read_document
from episweep.spec.sections import validate
from episweep.spec.values import one_of
from episweep.sweep.jobqueue.options import OPTIONS, Options, TimedOptions
from episweep.sweep.pool import room_within
from episweep.sweep.progress import amount

_SYNONYMS = {
    "name": "job_name",
    "max_jobs": "maximum_jobs",
    "extra": "worker_extra_args",
    "env_extra": "job_script_prologue",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}
_STAND_INS = {"cores": 1, "memory": "1 TB", "disk": "1 GB"}


def read_cluster_file(path: Path) -> Options:
    """Raises InputError with all the problems of the file, and of the configuration under it."""
    document = read_document(path)
    system, entries = _system_and_entries(document)
    kind = OPTIONS[system]
    given: dict[str, Any] = {}
    for key, value in entries:
        name = _standard(str(key[-1]), kind)
        if name in given:
            document.complain(key, f"is repeated (see {document.place((name,))}); keep one")
        given[name], document.places[name,] = value, document.place(key)
    sections = [system]
    if (own := given.pop("config_name", None)) is not None:
        sections.append(str(own))
        if not isinstance(dask.config.get(f"jobqueue.{own}", None), dict):
            document.complain(("config_name",), f"Dask's configuration has no jobqueue.{own}")
    given = {name: value for name, value in given.items() if value is not None}
    document.data = _configured(document, kind, sections, given) | given
    options = validate(document, kind, _STAND_INS)
    for name, problem in _conflicts(options, document):
        document.complain((name,), problem)
    document.raise_problems()
    for note in document.notes:
        print(note, file=sys.stderr)
    return options


def _plain(name: str) -> str:
    return name.casefold().replace("-", "_")


def _standard(name: str, kind: type[Options]) -> str:
    """An option's present name. dask-jobqueue has renamed several, and still takes the old ones."""
    if _plain(name) == "project" and "account" in kind.model_fields:
        return "account"
    return _SYNONYMS.get(_plain(name), _plain(name))


def _refuse(document: Document, key: Key, message: str) -> NoReturn:
    document.complain(key, message)
    document.raise_problems()
    raise AssertionError


def _system_and_entries(document: Document) -> tuple[str, list[tuple[Key, Any]]]:
    """The batch system and its options, from the top level and from under `jobqueue`."""
    data = document.data if isinstance(document.data, dict) else {}
    entries: list[tuple[Key, Any]] = []
    named: list[tuple[Key, Any]] = []
    sections: dict[Key, Any] = {}
    for name, value in data.items():
        if _plain(name) == "scheduler":
            named.append(((name,), value))
        elif _plain(name) == "jobqueue" and isinstance(value, dict):
            sections |= {(name, system): section for system, section in value.items()}
        else:
            entries.append(((name,), value))
    named = named or [(key, key[1]) for key in sections]
    if len(named) != 1:
        systems = ", ".join(OPTIONS)
        _refuse(document, (), f"name one batch system ({systems}), as in `scheduler: slurm`")
    try:
        system = one_of(_plain(str(named[0][1])).removesuffix("cluster"), OPTIONS)
    except ValueError as error:
        _refuse(document, named[0][0], str(error))
    for key, section in sections.items():
        if _plain(str(key[1])) == system and section is not None:
            if not isinstance(section, dict):
                _refuse(document, key, f"{show(section)} should be a mapping, as in {{cores: 8}}")
            entries += [((*key, name), value) for name, value in section.items()]
    return system, entries


def _configured(
    document: Document, kind: type[Options], sections: list[str], given: dict[str, Any]
) -> dict[str, Any]:
    """The options that the file leaves to Dask's configuration."""
    found = {}
    for section in sections:
        held = dask.config.get(f"jobqueue.{section}", None)
        for key, value in held.items() if isinstance(held, dict) else ():
            name = _standard(key, kind)
            unset = value in (None, [], {}) or (key, value) == ("name", "dask-worker")
            if name in kind.model_fields and name not in given and not unset:
                found[name] = value
                document.places[name,] = f"jobqueue.{section} in Dask's configuration"
    walltime = found.get("walltime")
    if isinstance(walltime, int) and walltime >= 3600 and kind.system.short_times:
        # Dask reads YAML 1.1, where 12:00:00 is the number 43200: here, that many minutes.
        document.complain(("walltime",), f"Dask has read it as {walltime}; put it in quotes there")
    return found


def _conflicts(options: Options, document: Document) -> Iterator[tuple[str, str]]:
    """What is wrong between options that are each sound."""
    cores, workers = options.cores, options.workers
    if document.is_sound("cores") and document.is_sound("processes"):
        if cores % workers:
            yield "processes", f"{workers} does not divide cores ({cores}); give a number that does"
        if workers > 1 and not options.nanny:
            yield "nanny", "a job with several processes needs one; leave this key out"
        if room_within(share := options.memory / workers) <= 0:
            advice = "it is for the whole job: give 1 GB or more for each process"
            yield "memory", f"leaves {amount(share)} for each of {workers} processes; {advice}"
    if options.protocol and options.security != (options.protocol == "tls"):
        yield "protocol", "tls goes with `security: true` (the default), tcp with `security: false`"
    too_long = isinstance(options, TimedOptions) and options.working_time >= options.walltime
    if too_long and document.is_sound("walltime"):
        yield "lifetime", "must be shorter than walltime, so that runs can be saved in between"
