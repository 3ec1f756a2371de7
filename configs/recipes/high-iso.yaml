# Digital photographs taken in poor light: all colour noise, and most luminance noise.
format: 1
steps:
  - denoise:
      grain: 0.2        # a little grain keeps fur and fabric from looking smeared
