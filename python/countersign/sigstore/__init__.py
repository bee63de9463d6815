"""The verifying API of sigstore-python 4, under the same module paths. Put `countersign.` before its imports."""
