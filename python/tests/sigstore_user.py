"""A program for sigstore-python. It reads cases as JSON, and prints how each call ends.

test_drop_in.py runs it as it is, and again with `countersign.` before each import of `sigstore`.
"""

import hashlib
import json
import logging
import sys
from pathlib import Path

from sigstore.errors import Error, VerificationError
from sigstore.hashes import HashAlgorithm, Hashed
from sigstore.models import Bundle, ClientTrustConfig, TrustedRoot
from sigstore.verify import Verifier, policy

EXTENSIONS = sorted(name for name in dir(policy) if name.startswith(("OIDC", "GitHub")))


class SerialIsOdd:
    def verify(self, cert):
        if cert.serial_number % 2 == 0:
            raise VerificationError("it is even")


class Nobody:
    def verify(self, cert):
        raise VerificationError("nobody")


class IdentityAndMore(policy.Identity):
    def verify(self, cert):
        super().verify(cert)
        raise VerificationError("a further check")


class OtherOid(policy.OIDCIssuerV2):
    oid = policy.OIDCBuildTrigger.oid


def outcome(call, *arguments):
    try:
        return repr(call(*arguments))
    except Error as error:
        return f"raises {type(error).__name__}"


def policies(case, certificate):
    """Every class of the module, with a value that holds and with one that does not."""
    signer = {"identity": case["identity"], "issuer": case["issuer"]}
    right = policy.Identity(**signer)
    wrong = policy.Identity(identity=case["identity"][:-1], issuer=case["issuer"])
    grown = [right]
    yield "grown", (policy.AllOf(grown), grown.append(wrong))[0]
    yield "name alone", policy.Identity(identity=case["identity"])
    yield "other name", wrong
    yield "other issuer", policy.Identity(identity=case["identity"], issuer=case["issuer"] + "/")
    yield "no-op", policy.UnsafeNoOp()
    yield "own", SerialIsOdd()
    yield "subclass", IdentityAndMore(**signer)
    yield "subclass with an oid", OtherOid(case["issuer"])
    members = [[], [right], [right, wrong], [wrong], [wrong, SerialIsOdd()], [right, Nobody()], [Nobody()]]
    members += [[policy.AnyOf([IdentityAndMore(**signer)])], [policy.AllOf([])], [policy.AllOf([right, SerialIsOdd()])]]
    for number, children in enumerate(members):
        yield f"all {number}", policy.AllOf(children)
        yield f"any {number}", policy.AnyOf(children)
    values = {extension.oid: extension.value for extension in certificate.extensions}
    for name in EXTENSIONS:
        kind = getattr(policy, name)
        value = text_of(values[kind.oid].value) if kind.oid in values else ""
        yield name, kind(value)
        yield f"other {name}", kind(value + "x")


def text_of(value):
    """An extension's value, which is bare text or a DER UTF8String."""
    if value[0] != 0x0C:
        return value.decode()
    return value[2 + (value[1] & 0x7F if value[1] & 0x80 else 0) :].decode()


def calls(case):
    try:
        bundle = Bundle.from_json(Path(case["bundle"]).read_bytes())
    except (Error, ValueError) as error:
        return {"read": f"raises {type(error).__name__}"}
    try:
        if "config" in case:
            root = ClientTrustConfig.from_json(Path(case["config"]).read_text()).trusted_root
        else:
            root = TrustedRoot.from_file(case["trusted_root"])
    except ValueError:
        return {"read": "raises ValueError"}
    verifier = Verifier(trusted_root=root)
    signer = policy.Identity(identity=case["identity"], issuer=case["issuer"])
    data = Path(case["artifact"]).read_bytes() if "artifact" in case else None
    digest = bytes.fromhex(case["digest"].split(":")[1]) if data is None else hashlib.sha256(data).digest()
    hashed = Hashed(algorithm=HashAlgorithm.SHA2_256, digest=digest)

    ends = {
        "read": "None",
        "digest": outcome(verifier.verify_artifact, hashed, bundle, signer),
        "other bytes": outcome(verifier.verify_artifact, b"other bytes", bundle, signer),
        "envelope": outcome(verifier.verify_dsse, bundle, signer),
        "signature": bundle.signature.hex(),
        "serial": str(bundle.signing_certificate.serial_number),
        "entry": str(Bundle.from_json(bundle.to_json()).log_entry == bundle.log_entry),
    }
    if data is not None:
        ends["bytes"] = outcome(verifier.verify_artifact, data, bundle, signer)
        with open(case["artifact"], "rb") as file:
            ends["stream"] = outcome(verifier.verify_artifact, file, bundle, signer)
    if ends["digest"] == "None" or ends["envelope"].startswith("("):
        verify = (verifier.verify_artifact, hashed) if ends["digest"] == "None" else (verifier.verify_dsse,)
        for name, rule in policies(case, bundle.signing_certificate):
            ends[f"under {name}"] = outcome(*verify, bundle, rule)[:40]
            ends[f"certificate under {name}"] = outcome(rule.verify, bundle.signing_certificate)
    if case.get("rebuild"):
        rebuilt = Bundle.from_parts(bundle.signing_certificate, bundle.signature, bundle.log_entry)
        ends["rebuilt"] = outcome(verifier.verify_artifact, hashed, rebuilt, signer)
    return ends


def main():
    logging.disable()
    ends = {case["name"]: calls(case) for case in json.load(sys.stdin)}
    classes = [name for name, value in vars(policy).items() if getattr(value, "__module__", "") == policy.__name__]
    ends["the policy module"] = {"classes": " ".join(sorted(name for name in classes if not name.startswith("_")))}
    json.dump(ends, sys.stdout)


main()
