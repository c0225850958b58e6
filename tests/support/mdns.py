"""A stand-in for the package zeroconf, whose LAN is a dictionary. It sends no packet."""

import contextlib
from types import SimpleNamespace


class Mdns:
    """The package, with what paretolab uses of it. A search sees what is announced as it starts."""

    Error = RuntimeError
    DNSQuestionType = SimpleNamespace(QM="multicast")
    ServiceStateChange = SimpleNamespace(Added="added", Removed="removed")

    def __init__(self):
        self.announced = {}  # by name
        self.users = 0

    @contextlib.contextmanager
    def Zeroconf(self, interfaces):
        own = []

        def register_service(service, cooperating_responders):
            self.announced[service.name] = service
            own.append(service.name)

        self.users += 1
        yield SimpleNamespace(register_service=register_service)
        for name in own:
            del self.announced[name]
        self.users -= 1

    def ServiceInfo(self, kind, name, port=None, parsed_addresses=()):
        return self.announced.get(name) or SimpleNamespace(
            kind=kind,
            name=name,
            port=port,
            parsed_addresses=lambda: parsed_addresses,
            request=lambda lan, timeout: name in self.announced,
        )

    @contextlib.contextmanager
    def ServiceBrowser(self, lan, kind, handlers, question_type):
        [handler] = handlers
        for service in list(self.announced.values()):
            if service.kind == kind:
                handler(lan, kind, service.name, self.ServiceStateChange.Added)
        yield
