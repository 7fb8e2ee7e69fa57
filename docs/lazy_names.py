"""Let the API reference find the names that `cvxquant` imports only on first use."""

import griffe


class LazyNames(griffe.Extension):
    def on_alias_instance(self, *, alias: griffe.Alias, **_: object) -> None:
        if alias.parent.path == "cvxquant._api":
            alias.runtime = True
