# Scans of photographic prints: dust and scratches, then the paper's grain and the scanner's noise.
# Check the mask in the HTML report. To correct it, use --save-mask, edit it, and give --mask.
format: 1
steps:
  - inpaint:
      mask_from: dust
      sensitivity: 0.5  # from 0 to 1; lower it if detail is erased
  - denoise:
      grain: 0.3        # the share of luminance noise that stays, so that skin does not turn waxy
