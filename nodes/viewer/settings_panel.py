"""Forms made from the nodes' own settings models. Nothing reaches the run before Apply, and then all of it at once."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from PySide6 import QtWidgets

from pulsegate.nodes.viewer import theme
from pulsegate.nodes.viewer.draft import Draft, Field, Key, check, hint, stimulators_of, trains_in
from pulsegate.nodes.viewer.guide import sentence
from pulsegate.nodes.viewer.requests import Requests
from pulsegate.nodes.viewer.waveform import Waveform
from pulsegate.pipeline.errors import UserError

_EDITED = "background: #FFF1C2; font-weight: bold"


class SettingsPanel(QtWidgets.QWidget):
    def __init__(self, drafts: dict[str, Draft], problems: list[str], requests: Requests) -> None:
        super().__init__()
        self._drafts, self._requests = drafts, requests
        self._sending = False
        self.editors: dict[Key, QtWidgets.QLineEdit | QtWidgets.QComboBox] = {}
        self.hints: dict[Key, QtWidgets.QLabel] = {}
        self.node_choice, self.show_all = theme.Choice(), QtWidgets.QCheckBox("All settings")
        self.node_choice.addItems(list(drafts))
        self._form = theme.scrolling(QtWidgets.QWidget())
        self.waveform, self.message = Waveform(), theme.label(wrap=True)
        self.apply_button, self.revert_button = theme.button("Apply", self._apply), theme.button("Revert", self._revert)
        self.step_button = theme.button("Take the step at once", self._confirm_step)
        self.step_button.hide()
        self._ramped: list[str] = []  # the assignments of a change that is being ramped in
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addLayout(theme.row(theme.label("Node"), self.node_choice, None, self.show_all))
        for problem in problems:
            layout.addWidget(theme.label(problem, f"color: {theme.GREY}", wrap=True))
        layout.addWidget(self._form, stretch=1)
        layout.addWidget(self.waveform)
        layout.addWidget(self.message)
        layout.addWidget(self.step_button)
        layout.addLayout(theme.row(None, self.revert_button, self.apply_button))
        self.node_choice.currentIndexChanged.connect(self._build)
        self.show_all.toggled.connect(self._build)
        self._build()

    @property
    def _draft(self) -> Draft:
        return self._drafts[self.node_choice.currentText()]

    def take_graph(self, graph: Mapping[str, Any]) -> None:
        """Show what the run now has, whoever set it. What the operator is editing stays."""
        for name, draft in self._drafts.items():
            if draft.values != graph["nodes"][name]:
                self.step_button.hide()  # it would bring back settings that have since been changed
            draft.values = graph["nodes"][name]
            for key, text in list(draft.edits.items()):
                draft.edit(key, text)
        self._fill()

    def _build(self) -> None:
        draft, form = self._draft, QtWidgets.QWidget()
        grid, group = QtWidgets.QGridLayout(form), ("",)
        grid.setContentsMargins(0, 0, 4, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        self.editors, self.hints = {}, {}
        for field in filter(self._is_shown, draft.fields):
            heading = " ".join(field.key[:-1]) if field.live else "fixed during the run"
            if group != (heading,):
                group = (heading,)
                title = theme.label(heading.replace("_", " "), "font-weight: bold")
                title.setMaximumHeight(20 if heading else 4)
                grid.addWidget(title, grid.rowCount(), 0, 1, 3)
            name = theme.label(" ".join(field.key[-1:] if field.live else field.key).replace("_", " "))
            name.setMaximumWidth(124)
            self.editors[field.key] = self._editor(field)
            self.hints[field.key] = theme.label(style=f"color: {theme.GREY}; font-size: 12px")
            self.hints[field.key].setMaximumWidth(84)
            row = grid.rowCount()
            for column, widget in enumerate((name, self.editors[field.key], self.hints[field.key])):
                widget.setToolTip(theme.tip(f"{'.'.join(field.key)}\n{field.meaning}"))
                grid.addWidget(widget, row, column)
        grid.setRowStretch(grid.rowCount(), 1)
        self._form.takeWidget().deleteLater()
        self._form.setWidget(form)
        self._fill()

    def _is_shown(self, field: Field) -> bool:
        """At first only what can be changed, and of nested settings only those that are in use."""
        draft = self._draft
        if self.show_all.isChecked() or not draft.kind.live_settings or field.key in draft.edits:
            return True
        return field.live and (len(field.key) == 1 or draft.applied(field.key) not in ("", field.default))

    def _editor(self, field: Field) -> QtWidgets.QLineEdit | QtWidgets.QComboBox:
        editor: QtWidgets.QLineEdit | QtWidgets.QComboBox
        if field.choices and field.live:
            editor = theme.Choice()
            editor.addItems(field.choices)
            editor.textActivated.connect(partial(self._edit, field.key))
        else:
            editor = QtWidgets.QLineEdit(placeholderText="not set")
            editor.setEnabled(field.live)
            editor.textEdited.connect(partial(self._edit, field.key))
        editor.setMinimumWidth(80)
        editor.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)
        return editor

    def _fill(self) -> None:
        draft = self._draft
        stimulators = stimulators_of(draft.name, self._drafts)
        for field in (field for field in draft.fields if field.key in self.editors):
            editor, text = self.editors[field.key], draft.text(field.key)
            if isinstance(editor, QtWidgets.QComboBox):
                editor.setCurrentIndex(editor.findText(text))
            elif editor.text().strip() != text:
                editor.setText(text)
                editor.setCursorPosition(0)
            self.hints[field.key].setText(hint(field, stimulators) if field.live else "")
        self._review()

    def _edit(self, key: Key, text: str) -> None:
        self._draft.edit(key, text)
        self._review()

    def _review(self) -> None:
        for key, editor in self.editors.items():
            theme.restyle(editor, _EDITED if key in self._draft.edits else "")
        changes = [
            f"{name} {key[-1].replace('_', ' ')}: {draft.applied(key) or 'not set'} → {text or 'not set'}"
            for name, draft in self._drafts.items()
            for key, text in draft.edits.items()
        ]
        problem = ""
        try:
            check(self._drafts)
        except UserError as error:
            problem = str(error)
        if problem or changes or not self.message.text().startswith("Applied."):
            self.step_button.hide()
            self._say(problem or "\n".join(changes), alarming=bool(problem))
        self.apply_button.setEnabled(bool(changes) and not problem and not self._sending)
        self.revert_button.setEnabled(bool(changes))
        self.waveform.setVisible(any(field.of_train for field in self._draft.fields))
        with suppress(UserError):  # half-typed: the last good train stays
            for train in list(trains_in(self._draft.settings()).values())[:1]:
                self.waveform.show_stimulus(train.stimulus)

    def _say(self, text: str, alarming: bool = False) -> None:
        self.message.setText(text)
        theme.restyle(self.message, f"color: {theme.ALARM}" if alarming else "")

    def _revert(self) -> None:
        for draft in self._drafts.values():
            draft.edits.clear()
        self._fill()

    def _confirm_step(self) -> None:
        self.step_button.hide()
        self._requests.send("set", lambda _: self._say("Applied."), assignments=self._ramped, confirm=True)

    def _apply(self) -> None:
        sent = {name: dict(draft.edits) for name, draft in self._drafts.items()}

        def applied(reply: Mapping[str, Any], graph: Mapping[str, Any]) -> None:
            for name, draft in self._drafts.items():
                draft.edits = {key: text for key, text in draft.edits.items() if sent[name].get(key) != text}
            self._sending = False
            cautions = [sentence(caution.partition(". To take")[0]) for caution in reply.get("cautions", ())]
            self._say(" ".join(["Applied.", *cautions]), alarming=bool(cautions))
            self._ramped = assignments
            self.take_graph(graph)
            self.step_button.setVisible(any("ramps it in" in caution for caution in cautions))

        def refused(why: str) -> None:
            self._sending = False
            self._review()
            self._say(why, alarming=True)

        assignments = [assignment for draft in self._drafts.values() for assignment in draft.assignments()]
        self._sending = True
        self.apply_button.setEnabled(False)
        self._requests.send(
            "set",
            lambda reply: self._requests.send("graph", partial(applied, reply), refused),
            refused,
            assignments=assignments,
        )
