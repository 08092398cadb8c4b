"""Several daemons share their cells through etcd, which names one owner for each."""

from functools import partial

from plc_supervisor.engine.cluster.gateway import Gateway
from plc_supervisor.engine.cluster.owned import OwnedRunner
from plc_supervisor.engine.cluster.session import Session
from plc_supervisor.engine.host import MakeRunner
from plc_supervisor.settings.etcd import tls_context
from plc_supervisor.settings.resolved import Settings


def runner_factory(settings: Settings) -> MakeRunner:
    """Its runners share one session. Call it before the loop starts: it reads certificates."""
    etcd = settings.etcd
    if etcd is None:
        raise ValueError(f"{settings.path} has no [etcd] table")
    return partial(OwnedRunner, Session(etcd, Gateway(etcd, tls_context(etcd))))
