"""Requests, good and bad, to which the sandbox must answer as the real servers do.

Those to which it answers otherwise on purpose are in docs/contributing/sandbox-internals.md.
"""

import hashlib
import json
import subprocess
import time
from base64 import b64decode, b64encode
from collections.abc import Iterator
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .instances import Instance, ask
from .server import Reply

Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey
Probes = Iterator[tuple[str, object]]

FILE = b"a release"
IN_TOTO = "application/vnd.in-toto+json"
HASHES: dict[str, hashes.HashAlgorithm] = {
    "sha256": hashes.SHA256(),
    "sha384": hashes.SHA384(),
    "sha512": hashes.SHA512(),
}
KEYS: dict[str, Key] = {
    "P256": ec.generate_private_key(ec.SECP256R1()),
    "P384": ec.generate_private_key(ec.SECP384R1()),
    "P521": ec.generate_private_key(ec.SECP521R1()),
    "RSA2048": rsa.generate_private_key(65537, 2048),
    "RSA2560": rsa.generate_private_key(65537, 2560),
    "Ed25519": ed25519.Ed25519PrivateKey.generate(),
}
# Both instances get the same signatures, so the bodies that they log can be compared.
SIGNATURES: dict[tuple[str, str, bytes], bytes] = {}


def b64(data: bytes) -> str:
    return b64encode(data).decode()


def public(key: str, encoding: Encoding = Encoding.PEM) -> bytes:
    return KEYS[key].public_key().public_bytes(encoding, PublicFormat.SubjectPublicKeyInfo)


def sign(name: str, hash: str, message: bytes) -> str:
    key = KEYS[name]
    if isinstance(key, ec.EllipticCurvePrivateKey):
        signature = key.sign(message, ec.ECDSA(HASHES[hash]))
    elif isinstance(key, rsa.RSAPrivateKey):
        signature = key.sign(message, padding.PKCS1v15(), HASHES[hash])
    else:
        signature = key.sign(message)
    return b64(SIGNATURES.setdefault((name, hash, message), signature))


def post(url: str, value: object) -> Reply:
    return ask(url, json.dumps(value).encode())


def shape(value: Any) -> object:
    """The fields and their types. A name that is a UUID counts by its length, and a list by its first item. The proof
    of a log's first entry has no hashes."""
    if isinstance(value, dict):
        fields = value | {"hashes": []} if "hashes" in value else value
        return {name if len(name) < 64 else len(name): shape(item) for name, item in fields.items()}
    return [shape(item) for item in value[:1]] if isinstance(value, list) else type(value).__name__


def outline(reply: Reply) -> object:
    """What a client may go by: not the words of an error, nor the values that differ between instances."""
    media_type = reply.headers.get("content-type", "").split(";")[0]
    headers = [name for name in ("location", "etag", "x-log-index") if name in reply.headers]
    if media_type != "application/json":
        return reply.status, media_type, headers
    body = json.loads(reply.body)
    # With 422, the code is that of the schema's rule.
    return reply.status, headers, body["code"] if reply.status >= 400 and reply.status != 422 else shape(body)


def fulcio(instance: Instance) -> Probes:
    url = instance.url("ca") + "/api/v2/signingCert"
    now = int(time.time())

    def by_request(token: str, key: str = "P256", hash: str = "sha256") -> Reply:
        algorithm: Any = None if key == "Ed25519" else HASHES[hash]
        request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(KEYS[key], algorithm)
        fields = {"certificateSigningRequest": b64(request.public_bytes(Encoding.PEM))}
        return post(url, fields | {"credentials": {"oidcIdentityToken": token}})

    tokens: dict[str, dict[str, object]] = {
        "that is good": {},
        "that has just expired": {"exp": now - 2},
        "that is valid in a minute": {"nbf": now + 60, "iat": now + 60},
        "that is valid in an hour": {"nbf": now + 3600, "exp": now + 7200},
        "for another audience": {"aud": "other"},
        "for two audiences": {"aud": ["other", "sigstore"]},
        "with an unverified address": {"email_verified": False},
        "with a verified address, in a string": {"email_verified": "true"},
        "of another issuer": {"iss": "http://127.0.0.1:1"},
    }
    for name, claims in tokens.items():
        yield f"a token {name}", outline(by_request(instance.token(**claims)))
    token = instance.token()
    yield "no token", outline(by_request(""))
    for key in KEYS:
        for hash in HASHES:
            yield f"a request by {key} with {hash}", outline(by_request(token, key, hash))
            proof = {"publicKey": {"content": public(key).decode()}}
            fields = {"publicKeyRequest": proof | {"proofOfPossession": sign(key, hash, b"ada@example.org")}}
            reply = ask(url, json.dumps(fields).encode(), {"authorization": f"Bearer {token}"})
            yield f"a proof by {key} with {hash}", outline(reply)
    chain = json.loads(by_request(token).body)["signedCertificateEmbeddedSct"]["chain"]["certificates"]
    leaf = x509.load_pem_x509_certificate(chain[0].encode())
    yield "the certificate's extensions", sorted((it.oid.dotted_string, it.critical) for it in leaf.extensions)
    yield "no key", outline(post(url, {"credentials": {"oidcIdentityToken": token}}))
    yield "no JSON", outline(ask(url, b"{"))
    for path in ("trustBundle", "configuration", "signingCert", "other"):
        yield f"GET {path}", outline(ask(instance.url("ca") + f"/api/v2/{path}"))


def timestamps(instance: Instance) -> Probes:
    url, headers = instance.url("tsa"), {"content-type": "application/timestamp-query"}
    for flags in ("-sha256", "-sha384 -cert", "-sha512 -no_nonce", "-sha1", "-sha256 -tspolicy 1.2.3"):
        made = subprocess.run(["openssl", "ts", "-query", *flags.split()], input=FILE, capture_output=True, check=True)
        yield f"a query with {flags}", outline(ask(url, made.stdout, headers))
    yield "no query", outline(ask(url, b"text", headers))
    yield "another media type", outline(ask(url, made.stdout, {"content-type": "text/plain"}))
    yield "GET", outline(ask(url))
    yield "GET certchain", outline(ask(url + "/certchain"))


def hashedrekord(key: str, hash: str, signed: bytes = FILE) -> dict[str, object]:
    data = {"hash": {"algorithm": hash, "value": hashlib.new(hash, FILE).hexdigest()}}
    signature = {"content": sign(key, hash, signed), "publicKey": {"content": b64(public(key))}}
    return {"apiVersion": "0.0.1", "kind": "hashedrekord", "spec": {"data": data, "signature": signature}}


def dsse(key: str, hash: str) -> dict[str, object]:
    subject = {"name": "app", "digest": {"sha256": hashlib.sha256(FILE).hexdigest()}}
    payload = json.dumps({"_type": "https://in-toto.io/Statement/v1", "subject": [subject], "predicateType": hash})
    signature = sign(key, hash, f"DSSEv1 {len(IN_TOTO)} {IN_TOTO} {len(payload)} {payload}".encode())
    envelope = {"payloadType": IN_TOTO, "payload": b64(payload.encode()), "signatures": [{"sig": signature}]}
    content = {"envelope": json.dumps(envelope), "verifiers": [b64(public(key))]}
    return {"apiVersion": "0.0.1", "kind": "dsse", "spec": {"proposedContent": content}}


def logged(reply: Reply) -> object:
    """The outline, and the very bytes that the log made of the entry."""
    if reply.status != 201:
        return outline(reply)
    entry = json.loads(reply.body)
    return outline(reply), b64decode(entry.get("canonicalizedBody") or next(iter(entry.values()))["body"])


def rekor_v1(instance: Instance) -> Probes:
    log = instance.url("rekorTlog") + "/api/v1/log"
    entries = log + "/entries"
    for key in KEYS:
        for hash in HASHES:
            yield f"a hashedrekord by {key} with {hash}", logged(post(entries, hashedrekord(key, hash)))
            yield f"an envelope by {key} with {hash}", logged(post(entries, dsse(key, hash)))
    good = hashedrekord("P256", "sha256")
    again = post(entries, good)
    uuid = again.headers["location"].split("/")[-1]
    yield "an entry again", outline(again)
    yield "a wrong signature", outline(post(entries, hashedrekord("P256", "sha256", b"other")))
    yield "an unknown kind", outline(post(entries, good | {"kind": "other"}))
    yield "an unknown version", outline(post(entries, good | {"apiVersion": "9.0.0"}))
    yield "another media type", outline(ask(entries, b"{}", {"content-type": "text/plain"}))
    index = next(iter(json.loads(ask(f"{entries}/{uuid}").body).values()))["logIndex"]
    paths = {
        "an entry": f"/entries/{uuid}",
        "an entry without its shard": f"/entries/{uuid[16:]}",
        "an entry that it lacks": f"/entries/{uuid[:16]}{'0' * 64}",
        "a malformed UUID": "/entries/xyz",
        "an index": f"/entries?logIndex={index}",
        "an index that it lacks": "/entries?logIndex=999999",
        "a negative index": "/entries?logIndex=-1",
        "no index": "/entries",
        "the key": "/publicKey",
        "a proof": "/proof?firstSize=1&lastSize=3",
        "a proof backwards": "/proof?firstSize=3&lastSize=1",
        "another path": "/other",
    }
    for name, path in paths.items():
        yield f"GET {name}", outline(ask(log + path))
    queries: dict[str, object] = {
        "a proposal": {"entries": [good]},
        "a UUID": {"entryUUIDs": [uuid]},
        "a UUID that it lacks": {"entryUUIDs": ["0" * 64]},
        "an index": {"logIndexes": [index]},
        "eleven": {"entryUUIDs": [uuid] * 11},
        "nothing": {},
    }
    for name, query in queries.items():
        yield f"retrieve {name}", outline(post(entries + "/retrieve", query))


def rekor_v2(instance: Instance) -> Probes:
    entries = instance.url("rekorTlog", 2) + "/api/v2/log/entries"

    def request(key: str, hash: str, details: str, signed: bytes = FILE) -> dict[str, object]:
        verifier = {"publicKey": {"rawBytes": b64(public(key, Encoding.DER))}, "keyDetails": f"PKIX_{details}"}
        signature = {"content": sign(key, hash, signed), "verifier": verifier}
        return {"hashedRekordRequestV002": {"digest": b64(hashlib.new(hash, FILE).digest()), "signature": signature}}

    good = ("P256", "sha256", "ECDSA_P256_SHA_256")
    for key, hash, details in (
        good,
        ("P384", "sha384", "ECDSA_P384_SHA_384"),
        ("P521", "sha512", "ECDSA_P521_SHA_512"),
        ("RSA2048", "sha256", "RSA_PKCS1V15_2048_SHA256"),
        ("P256", "sha384", "ECDSA_P256_SHA_256"),
        ("P256", "sha384", "ECDSA_P384_SHA_384"),
        ("P384", "sha256", "ECDSA_P384_SHA_256"),
        ("RSA2560", "sha256", "RSA_PKCS1V15_2048_SHA256"),
    ):
        yield f"{key} with {hash} as {details}", logged(post(entries, request(key, hash, details)))
    # The real log indexes its entries in the background, and takes a repeat as new until it has.
    repeats = (post(entries, request(*good)) for _ in range(30))
    yield "an entry again", next(outline(reply) for reply in repeats if reply.status != 201)
    yield "a wrong signature", outline(post(entries, request(*good, b"other")))
    yield "an unknown field", outline(post(entries, request(*good) | {"other": 1}))
    yield "another path", outline(post(entries + "/other", {}))
    yield "an envelope", outline(post(entries, {"dsseRequestV002": {}}))
    yield "no JSON", outline(ask(entries, b"{"))


SERVICES = {"Fulcio": fulcio, "the timestamp authority": timestamps, "Rekor v1": rekor_v1, "Rekor v2": rekor_v2}
