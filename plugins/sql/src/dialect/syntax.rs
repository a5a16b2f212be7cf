//! Parses an expression within safe limits, and finds the columns that it names.

use std::ops::ControlFlow;

use arrow::datatypes::Schema;
use datafusion_sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, FunctionArguments, Ident, Query, UnaryOperator, Value, VisitMut, VisitorMut,
};
use datafusion_sql::sqlparser::dialect::GenericDialect;
use datafusion_sql::sqlparser::parser::{Parser, ParserError};
use datafusion_sql::sqlparser::tokenizer::{Token, Tokenizer};
use rosterflow_core::names::find_column;

use super::{Mistake, Refusal, column_index};

const MOST_TOKENS: usize = 200_000;
const DEEPEST: usize = 256;
pub(super) const TOO_DEEP: &str =
    "this expression is too long or too deeply nested; split it with `map`, or use `lookup`";
const WORDS: [&str; 6] = ["true", "false", "null", "current_date", "current_time", "current_timestamp"];

/// Whether the text is one unquoted name, which needs no parser.
pub(super) fn is_bare_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || c == '_')
        && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// How to write a constant, for a name that looks like one.
pub(super) fn constant_hint(name: &str) -> String {
    let hint = || format!(" (text that is meant as it stands goes in single quotes, which YAML needs as \"'{name}'\")");
    if name.starts_with(char::is_uppercase) { hint() } else { String::new() }
}

/// The expression with its columns under their exact names, and the indices of those columns.
pub(super) fn read(text: &str, schema: &Schema) -> Result<(Expr, Vec<usize>), Refusal> {
    let mut tree = parse(&literal(text).unwrap_or_else(|| text.to_owned()))?;
    let mut names = Names { schema, inputs: Vec::new(), depth: 0 };
    if let ControlFlow::Break(refusal) = tree.visit(&mut names) {
        return Err(refusal);
    }
    names.inputs.sort_unstable();
    names.inputs.dedup();
    Ok((tree, names.inputs))
}

/// YAML takes the quotes off `'0123'` and `'2024-01-31'`, and SQL would then drop the zero and subtract.
fn literal(text: &str) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    match text.split('-').map(|part| is_digits(part).then_some(part.len())).collect::<Option<Vec<_>>>()?[..] {
        [4, 2, 2] => Some(format!("date '{text}'")),
        [digits] if digits > 1 && text.starts_with('0') => Some(format!("'{text}'")),
        _ => None,
    }
}

fn parse(text: &str) -> Result<Expr, Mistake> {
    let explain = |error: ParserError| match error {
        ParserError::RecursionLimitExceeded => TOO_DEEP.to_owned(),
        ParserError::ParserError(message) | ParserError::TokenizerError(message) => {
            let message = message.replace("Expected:", "expected").replace("found: EOF", "found the end");
            format!("this is not an SQL expression: {}", message.replace(" at Line: 1, Column:", " at character"))
        }
    };
    let dialect = GenericDialect {};
    let tokens = Tokenizer::new(&dialect, text).tokenize_with_location().map_err(|error| explain(error.into()))?;
    // Subscripts and members nest without the parser counting them.
    let accesses = tokens.iter().filter(|token| matches!(token.token, Token::LBracket | Token::Period)).count();
    if tokens.len() > MOST_TOKENS || accesses > DEEPEST {
        return Err(TOO_DEEP.to_owned());
    }
    let mut parser = Parser::new(&dialect).with_tokens_with_locations(tokens);
    let tree = parser.parse_expr().map_err(explain)?;
    match parser.peek_token() {
        next if next.token == Token::EOF => Ok(tree),
        next => Err(format!(
            "this is not an SQL expression: it cannot go on at character {}; text goes in single quotes, and a column \
             with spaces is written like first_name",
            next.span.start.column
        )),
    }
}

struct Names<'a> {
    schema: &'a Schema,
    inputs: Vec<usize>,
    depth: usize,
}

impl VisitorMut for Names<'_> {
    type Break = Refusal;

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<Refusal> {
        ControlFlow::Break("an expression cannot hold a query; use `lookup` to read another file".to_owned().into())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Refusal> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return ControlFlow::Break(TOO_DEEP.to_owned().into());
        }
        if let Some(plain) = self.plain_form(expr) {
            *expr = plain;
        }
        untype_unary(expr);
        match expr {
            Expr::Identifier(name) => match column_index(self.schema, &name.value) {
                Ok(index) => {
                    self.inputs.push(index);
                    *name = Ident::with_quote('"', self.schema.field(index).name());
                }
                Err(refusal) if name.quote_style.is_some() || name.value.starts_with(char::is_uppercase) => {
                    return ControlFlow::Break(refusal.with_hint(" (text goes in single quotes)"));
                }
                Err(refusal) => return ControlFlow::Break(refusal),
            },
            Expr::Function(function) => {
                if let Err(mistake) = super::plan::find_function(&function.name.to_string().to_lowercase()) {
                    return ControlFlow::Break(mistake.into());
                }
            }
            // A member's name is no column.
            Expr::CompoundFieldAccess { access_chain, .. } => {
                for access in access_chain {
                    if let AccessExpr::Dot(Expr::Identifier(name)) = access {
                        *access = AccessExpr::Dot(Expr::value(Value::SingleQuotedString(name.value.clone())));
                    }
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Refusal> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// The planner checks the operand of `not` and of a sign before text has its type, so these become binary.
fn untype_unary(expr: &mut Expr) {
    let Expr::UnaryOp { op, expr: operand } = expr else { return };
    let zero = Value::Number("0".to_owned(), false);
    let (left, op) = match op {
        UnaryOperator::Not => (Value::Boolean(false), BinaryOperator::Eq),
        _ if matches!(**operand, Expr::Value(_) | Expr::Interval(_)) => return,
        UnaryOperator::Minus => (zero, BinaryOperator::Minus),
        UnaryOperator::Plus => (zero, BinaryOperator::Plus),
        _ => return,
    };
    let right = std::mem::replace(operand, Box::new(Expr::value(Value::Null)));
    *expr = Expr::BinaryOp { left: Box::new(Expr::value(left)), op, right };
}

impl Names<'_> {
    /// Rewrites `a.b` as a column of that name or else a member, and a word such as `user` as its column.
    fn plain_form(&self, expr: &Expr) -> Option<Expr> {
        let column = |name: String| find_column(self.schema, &name).ok().map(|_| Expr::Identifier(Ident::new(name)));
        match expr {
            Expr::CompoundIdentifier(names) => {
                let dotted = names.iter().map(|name| name.value.as_str()).collect::<Vec<_>>().join(".");
                column(dotted).or_else(|| {
                    let mut names = names.iter().cloned().map(Expr::Identifier);
                    let root = Box::new(names.next()?);
                    Some(Expr::CompoundFieldAccess { root, access_chain: names.map(AccessExpr::Dot).collect() })
                })
            }
            Expr::Function(function) if function.args == FunctionArguments::None => {
                Some(function.name.to_string()).filter(|name| is_bare_name(name)).and_then(column)
            }
            _ => None,
        }
    }
}
