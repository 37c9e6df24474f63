"""The certificate checker. It imports no engine and no solver."""
