"""ONNX files, as PyTorch, tf2onnx and skl2onnx write them."""
