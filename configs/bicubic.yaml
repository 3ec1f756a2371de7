# Bicubic interpolation. It has no parameters.
format: 1
method: bicubic
