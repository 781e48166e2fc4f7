"""The room that text takes in a terminal, where a Japanese character fills two places."""


def text_width(text: str) -> int:
    if text.isascii():
        return len(text)
    # Most tables are plain ASCII, and print sooner without this import.
    from rich.cells import cell_len

    return cell_len(text)


def padded(text: str, width: int, *, right: bool = False) -> str:
    spaces = " " * (width - text_width(text))
    return spaces + text if right else text + spaces


def folded(text: str, width: int) -> list[str]:
    """The lines of `text`, each broken to fit `width`, at a space where there is one."""
    lines = []
    for paragraph in text.split("\n"):
        line, used = "", 0
        for glyph in paragraph:
            used += text_width(glyph)
            if used > width and line:
                head, _, tail = line.rpartition(" ")
                if glyph == " " or not head.strip():
                    head, tail = line, ""
                lines.append(head)
                line = tail if glyph == " " else tail + glyph
                used = text_width(line)
            else:
                line += glyph
        lines.append(line)
    return lines


def folded_note(text: str, width: int) -> list[str]:
    """As `folded`, but "n = 20" stays on one line."""
    return [line.replace("\xa0", " ") for line in folded(text.replace(" = ", "\xa0=\xa0"), width)]
