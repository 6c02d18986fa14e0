/* R looks for R_init_suffbayes; calling into the Rust library from here also stops the linker from dropping it. */
#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

void R_init_suffbayes_extendr(DllInfo *dll);

void attribute_visible R_init_suffbayes(DllInfo *dll) {
  R_init_suffbayes_extendr(dll);
}
