"""An OAuth server on loopback, over TLS, that gives unsigned JWTs for client credentials."""

import base64
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT, SECRET = "admin", "s3cret: with + odd&signs"


class TokenServer(ThreadingHTTPServer):
    def __init__(self, certificate):
        super().__init__(("127.0.0.1", 0), _Handler)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate)
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"https://127.0.0.1:{self.server_address[1]}/token"
        self.lifetime, self.status, self.issued = 3600, 200, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        client = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode().split(":")
        status, answer = server.status, {}
        if list(map(unquote_plus, client)) != [CLIENT, SECRET] or form["grant_type"] != "client_credentials":
            status, answer = 401, {"error": "invalid_client"}
        elif status == 200:
            now = time.time()
            claims = {"sub": CLIENT, "iat": now - 1, "exp": now + server.lifetime, "scope": form.get("scope")}
            parts = [json.dumps(part).encode() for part in ({"alg": "none"}, claims)]
            server.issued.append(
                "".join(base64.urlsafe_b64encode(each).decode().rstrip("=") + "." for each in parts)
            )
            answer = {
                "access_token": server.issued[-1],
                "token_type": "Bearer",
                "expires_in": server.lifetime,
            }
        self.send_response(status)
        self.send_header("Location", server.url)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass
