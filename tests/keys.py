"""Key pairs for a sensor, a client that it allows and a stranger, written by pyzmq and not by us."""

import os

import zmq.auth


class KeyRing:
    def __init__(self, folder):
        sensor, client, stranger = (zmq.auth.create_certificates(folder, name) for name in ("roof", "radio", "other"))
        for _, secret in (sensor, client, stranger):
            os.chmod(secret, 0o600)
        self.key, self.allow = sensor[1], client[0]
        self.allowed = {"key": client[1], "server_key": sensor[0]}
        self.refused = [
            {},
            {"key": stranger[1], "server_key": sensor[0]},
            {"key": client[1], "server_key": stranger[0]},
        ]
