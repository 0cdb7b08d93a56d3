"""The mean of a model at fixed points as an ONNX graph. `docs/export.md` describes the file."""
