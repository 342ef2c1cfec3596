//! What comment lines look like. A key may look the same, so none is left out on this alone.

const PREFIXES: [&[u8]; 9] = [b"#", b"//", b"--", b";", b"%", b"/*", b"<!--", b"!", b"REM"];

/// Whether `text` starts with a comment's prefix and a space, or with the fence of a Markdown
/// block, as few keys do.
pub(super) fn is_remark(text: &[u8]) -> bool {
    text.starts_with(b"```")
        || PREFIXES.iter().any(|prefix| {
            let Some(rest) = text.strip_prefix(*prefix) else { return false };
            rest.iter().find(|byte| Some(*byte) != prefix.last()) == Some(&b' ')
        })
}

/// Whether `text` starts as a comment may, though `#id` is a column's name and `#fff` a key too.
pub(super) fn may_be_comment(text: &[u8]) -> bool {
    text.starts_with(b"#") || text.starts_with(b"//") || is_remark(text)
}

/// What follows the comments and empty lines at the start of `text`.
pub(super) fn skip_comments(mut text: &[u8]) -> &[u8] {
    while may_be_comment(text) {
        let end = memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len());
        text = text[end..].trim_ascii_start();
    }
    text
}
