"""Which files behind a run have changed, and which functions depend on them.

The run remembers the first fingerprint that it recorded for each file. A file's fingerprint is part
of a function's version only while it differs from that first one. So finding a new dependency
changes no version, and undoing an edit restores the earlier version.
"""

from collections import defaultdict
from collections.abc import Sequence

from orchestrator.study.fingerprints import labels
from orchestrator.study.resolution import Study
from results_store.manifest import DATA, TRUTH, CodeRecord
from results_store.observations import WRITTEN, Observation
from workers.user_code.files import ABSENT, file_digest
from workers.user_code.observer import LOADING


class WatchedFiles:
    def __init__(
        self, study: Study, earlier: CodeRecord | None, observed: Sequence[Observation]
    ) -> None:
        assert study.code is not None
        named_before = labels.files_in(earlier.fingerprints) if earlier else {}
        named = labels.files_in(study.fingerprints)
        written = {each.path for each in observed if each.function == WRITTEN}
        methods = study.reached.keys() - {DATA, TRUTH}
        dropped = named_before.keys() - named
        first: dict[str, set[str]] = defaultdict(set)
        self._readers = defaultdict(set, {name: set(keys) for name, keys in study.readers.items()})
        #: The hash of each file's content now.
        self.digests = {name: digest for name, digest in named.items() if name not in written}
        for name, digest in named_before.items():
            first[name].add(digest)
        for path, function, digest, _ in observed:
            is_data = function in (DATA, TRUTH, LOADING)
            # Ignore a data file that only a dropped cell named. No wanted replicate has read it.
            is_dropped = is_data and digest != ABSENT and path in dropped
            if path in written or is_dropped:
                continue
            first[path].add(digest)
            if path not in self.digests:
                # A file that has gone counts as unchanged, so that a run can be moved. An optional
                # file, which the code has also done without, is the exception.
                last = earlier.watched.get(path, digest) if earlier else digest
                gone = ABSENT if digest == ABSENT else last
                self.digests[path] = file_digest(study.code.place_of(path)) or gone
            if not study.readers.get(path):
                # No string shows who uses the file, so all methods depend on it. One method may
                # have read it into a cache that the others use without opening the file.
                self._readers[path] |= {DATA} if is_data else methods
            elif function != LOADING:
                self._readers[path].add(DATA if is_data else function)
        self._changed = {k: v for k, v in self.digests.items() if first[k] - {v}}

    def changed_for(self, key: str) -> dict[str, str]:
        """The fingerprints of the changed files behind the data, the truth or a method."""
        return {labels.of_file(k): v for k, v in self._changed.items() if key in self._readers[k]}
