//! Walking a thread's stack, from as little as its stack pointer and its instruction pointer.

pub(crate) mod code;
mod tables;

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::rc::Rc;

use gimli::{CfaRule, EvaluationResult, Location, RegisterRule, UnwindExpression, Value};
use inherit_report::MappedFile;

use self::tables::{Rule, Tables};
use crate::process::{Memory, Registers, Snapshot};

/// Enough to reach the program's own frames from deep in a library, and to end a runaway recursion.
const MOST_FRAMES: usize = 128;

/// One function call on a stack, whatever is inlined into it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Activation {
    pub address: u64,
    /// False for the innermost, and for one that a signal has interrupted.
    pub is_return: bool,
    pub is_signal_return: bool,
    /// Where its function starts.
    pub function: Option<u64>,
    /// What it has called, if that has made a tail call and so is not on the stack.
    pub tail_caller: Option<u64>,
}

impl Activation {
    /// An address inside the instruction that it is at.
    pub fn instruction(self) -> u64 {
        self.address.saturating_sub(self.is_return.into())
    }
}

/// Innermost first.
#[derive(Clone, Default)]
pub(crate) struct Stack {
    pub calls: Vec<Activation>,
    /// One for each call.
    pub registers: Vec<Registers>,
}

struct Module {
    tables: Tables,
    bias: u64,
}

type LazyModule = std::cell::OnceCell<Option<Rc<Module>>>;
type SharedRule = Rc<(Rc<Module>, Rule)>;

/// Opens each binary when an address first falls into it.
pub(crate) struct Unwinder {
    files: BTreeMap<u64, (PathBuf, LazyModule)>,
    rules: HashMap<u64, Option<SharedRule>>,
}

impl Unwinder {
    pub fn new(files: &[MappedFile]) -> Self {
        let unopened = |file: &MappedFile| (file.start, (file.path.clone(), Default::default()));
        Self {
            files: files.iter().map(unopened).collect(),
            rules: HashMap::new(),
        }
    }

    fn module(&self, address: u64) -> Option<&Rc<Module>> {
        let (start, (path, module)) = self.files.range(..=address).next_back()?;
        let open = || {
            let tables = Tables::open(path)?;
            let bias = start.checked_sub(tables.extent.start & !0xfff)?;
            Some(Rc::new(Module { tables, bias }))
        };
        (module.get_or_init(open).as_ref())
            .filter(|it| it.tables.extent.contains(&(address - it.bias)))
    }

    /// The start of the binary that covers `address`, also with its uninitialised data.
    pub fn binary_at(&self, address: u64) -> Option<u64> {
        self.module(address)?;
        Some(*self.files.range(..=address).next_back()?.0)
    }

    fn rule(&mut self, address: u64) -> Option<SharedRule> {
        if let Some(rule) = self.rules.get(&address) {
            return rule.clone();
        }
        let rule = (self.module(address)).and_then(|module| {
            Some(Rc::new((
                module.clone(),
                module.tables.rule(address - module.bias)?,
            )))
        });
        self.rules.insert(address, rule.clone());
        rule
    }

    pub fn walk(&mut self, snapshot: &Snapshot, mut registers: Registers) -> Stack {
        let (mut stack, memory) = (Stack::default(), &snapshot.memory);
        while let Some(address) = registers.0[Registers::CODE].filter(|&address| address != 0)
            && stack.calls.len() < MOST_FRAMES
        {
            let inner = stack.calls.last();
            let is_return = inner.is_some_and(|inner| !inner.is_signal_return);
            let rule = self.rule(address - u64::from(is_return));
            let function = rule
                .as_deref()
                .map(|(module, rule)| rule.function.wrapping_add(module.bias));
            let is_signal_return = rule
                .as_deref()
                .is_some_and(|(_, rule)| rule.is_signal_return);
            let called = (is_return && !is_signal_return)
                .then(|| code::callee(memory, address))
                .flatten();
            stack.calls.push(Activation {
                address,
                is_return,
                is_signal_return,
                function,
                tail_caller: called
                    .filter(|&it| inner.is_some_and(|inner| inner.function != Some(it))),
            });
            let before = registers;
            stack.registers.push(before);
            let caller = match rule.as_deref().zip(function) {
                Some(((module, rule), function)) => {
                    let needs_frame = |cfa: &CfaRule<usize>| !matches!(cfa, CfaRule::RegisterAndOffset { register, .. } if usize::from(register.0) != Registers::FRAME);
                    if registers.0[Registers::FRAME].is_none()
                        && !is_signal_return
                        && needs_frame(&rule.cfa)
                    {
                        let is_code = |address| self.module(address).is_some();
                        registers.0[Registers::FRAME] =
                            (registers.0[Registers::STACK]).and_then(|stack| {
                                code::frame_pointer(memory, function, stack, is_code)
                            });
                    }
                    Step {
                        module,
                        rule,
                        memory,
                        registers,
                    }
                    .caller()
                }
                None => by_frame_pointer(memory, registers),
            };
            // A signal handler may have a stack of its own.
            let goes_up = |it: &Registers| {
                is_signal_return || it.0[Registers::STACK] > before.0[Registers::STACK]
            };
            let is_mapped = |it: &Registers| {
                it.0[Registers::CODE].is_some_and(|code| snapshot.mapping(code).is_some())
            };
            match caller.filter(|it| goes_up(it) && is_mapped(it)) {
                Some(caller) => registers = caller,
                None => break,
            }
        }
        stack
    }
}

/// For code without tables: that of Go, a JIT compiler or the vDSO.
fn by_frame_pointer(memory: &Memory, registers: Registers) -> Option<Registers> {
    let (frame, mut caller) = (registers.0[Registers::FRAME]?, Registers::default());
    caller.0[Registers::FRAME] = memory.u64(frame, 0);
    caller.0[Registers::CODE] = memory.u64(frame, 8);
    caller.0[Registers::STACK] = frame.checked_add(16);
    Some(caller)
}

struct Step<'a> {
    module: &'a Module,
    rule: &'a Rule,
    memory: &'a Memory,
    registers: Registers,
}

impl Step<'_> {
    fn register(&self, register: gimli::Register) -> Option<u64> {
        *self.registers.0.get(usize::from(register.0))?
    }

    fn caller(&self) -> Option<Registers> {
        let cfa = match &self.rule.cfa {
            CfaRule::RegisterAndOffset { register, offset } => {
                self.register(*register)?.checked_add_signed(*offset)?
            }
            CfaRule::Expression(expression) => self.evaluate(expression, None)?,
        };
        let mut caller = Registers::default();
        for index in Registers::PRESERVED {
            caller.0[index] = self.registers.0[index];
        }
        caller.0[Registers::STACK] = Some(cfa);
        for (register, rule) in &self.rule.registers {
            let value = match rule {
                RegisterRule::SameValue => self.register(*register),
                RegisterRule::Offset(offset) => self.memory.u64(cfa, *offset),
                RegisterRule::ValOffset(offset) => cfa.checked_add_signed(*offset),
                RegisterRule::Register(other) => self.register(*other),
                RegisterRule::Expression(it) => self
                    .evaluate(it, Some(cfa))
                    .and_then(|at| self.memory.u64(at, 0)),
                RegisterRule::ValExpression(it) => self.evaluate(it, Some(cfa)),
                _ => None,
            };
            if let Some(slot) = caller.0.get_mut(usize::from(register.0)) {
                *slot = value;
            }
        }
        Some(caller)
    }

    fn evaluate(&self, expression: &UnwindExpression<usize>, cfa: Option<u64>) -> Option<u64> {
        let mut evaluation = self
            .module
            .tables
            .expression(expression)?
            .evaluation(self.rule.encoding);
        evaluation.set_max_iterations(100);
        if let Some(cfa) = cfa {
            evaluation.set_initial_value(cfa);
        }
        let mut state = evaluation.evaluate();
        loop {
            state = match state.ok()? {
                EvaluationResult::Complete => break,
                EvaluationResult::RequiresMemory { address, .. } => {
                    evaluation.resume_with_memory(Value::Generic(self.memory.u64(address, 0)?))
                }
                EvaluationResult::RequiresRegister { register, .. } => {
                    evaluation.resume_with_register(Value::Generic(self.register(register)?))
                }
                _ => return None,
            };
        }
        match evaluation.as_result().first()?.location {
            Location::Address { address } => Some(address),
            _ => None,
        }
    }
}
