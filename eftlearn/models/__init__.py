"""Networks, parametrisations, losses and the saved model, in plain torch.

The paper's model is in `quadratic.py` and its loss in `losses.py`. The package `kernels` repeats them as compiled CPU
code. It knows the models, and they do not know it: this is the one place that joins the two.
"""

from eftlearn.models import accelerator, kernels

accelerator.install(kernels.CpuKernels())
