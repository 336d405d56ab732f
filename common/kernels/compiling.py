"""A numba pipeline that does each piece of work once.

numba optimises every function that it compiles and makes machine code of it, and again in each caller. Here a helper
stays unoptimised LLVM IR, and a kernel links all that it needs and optimises the whole. Nothing global is changed,
so other users of numba in the process get its own pipeline.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, datamodel, funcdesc, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

from ..cache import digest
from ..progress import preparing

# These serve closures, array expressions and reference counts, none of which a kernel has.
_NEEDLESS_PASSES = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites, typed_passes.IRLegalization)


class _Library(codegen.JITCodeLibrary):
    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)


class _HelperLibrary(_Library):
    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        module = self._final_module
        for library in dict.fromkeys(_needed_by(self)):
            is_helper = isinstance(library, _HelperLibrary)
            module.link_in(library._final_module if is_helper else library._get_module_for_linking(), preserve=True)
        # Only Python's way in is exported, so whatever has been inlined is dropped.
        for function in module.functions:
            if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                function.linkage = binding.Linkage.internal
        self._optimise(module)
        module.verify()
        self._finalize_final_module()

    def _optimise(self, module: Any) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)

    def _get_module_for_linking(self) -> Any:
        """The names that it exports. No kernel links another's machine code, so the cache need not hold the IR."""
        names = [f.name for f in self._final_module.functions if f.name.startswith("_ZN7cpython")]
        return binding.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}\n' for name in names))


class _CompactLibrary(_KernelLibrary):
    def _optimise(self, module: Any) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.loop_vectorization = tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)


def _needed_by(library: Any) -> Iterator[Any]:
    """Our helpers come first, as the linker drops those of numba's own functions that nothing uses yet."""
    callees = list(dict.fromkeys(library._linking_libraries))
    helpers = [callee for callee in callees if isinstance(callee, _HelperLibrary)]
    found = [*callees, *(needed for helper in helpers for needed in _needed_by(helper))]
    return iter(sorted(found, key=lambda needed: not isinstance(needed, _HelperLibrary)))


class _Whole:
    """Passes a value as one argument."""

    def __init__(self, model: Any) -> None:
        self.get_argument_type = model.get_value_type

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


class _ArgumentModels:
    """numba takes a named tuple apart at each call, and the search's have hundreds of parts."""

    def __init__(self, models: Any) -> None:
        self._models = models

    def lookup(self, kind: Any) -> Any:
        model = self._models.lookup(kind)
        return _Whole(model) if isinstance(kind, types.BaseNamedTuple) else model


def _short_symbol(name: str, kinds: Any, *, abi_tags: Any = (), uid: int | None = None) -> str:
    """numba spells every type out, which takes kilobytes."""
    return funcdesc.default_mangler(name, (), abi_tags=[digest(list(map(str, kinds)), list(abi_tags))], uid=uid)


class _Lower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """What is set only in the first block needs no stack slot either, whichever blocks read it."""
        super()._find_singly_assigned_variable()
        assigned = Counter(line.target.name for block in self.blocks.values() for line in block.find_insts(ir.Assign))
        first = {line.target.name for line in self.blocks[min(self.blocks)].find_insts(ir.Assign)}
        self._singly_assigned_vars |= {name for name in first if assigned[name] == 1}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "lexitree_lowering"
    lowering_class = _Lower


class KernelCompiler(compiler.CompilerBase):
    _library: type = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        context, models = self.state.targetctx, _ArgumentModels(self.state.targetctx.data_model_manager)
        context.get_arg_packer = lambda kinds: datamodel.ArgPacker(models, kinds)
        context.mangler = _short_symbol
        self.state.library = self._library(context.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with preparing(f"compiling {function.__module__.removeprefix('lexitree.')}"):
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("lexitree")
        for step, description in compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step not in _NEEDLESS_PASSES:
                pipeline.add_pass(_Lowering if step is typed_passes.NativeLowering else step, description)
        pipeline.finalize()
        return [pipeline]


class CompactCompiler(KernelCompiler):
    _library = _CompactLibrary


class HelperCompiler(KernelCompiler):
    _library = _HelperLibrary

    def compile_extra(self, function: Any) -> Any:
        # numba tells compiled functions apart by their entry points, which must be built-in functions.
        self.state.targetctx.get_executable = lambda *_: object().__sizeof__
        return super().compile_extra(function)
