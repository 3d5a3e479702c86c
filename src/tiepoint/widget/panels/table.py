"""The table of pairs."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSortFilterProxyModel, Qt
from qtpy.QtGui import QColor, QFont
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from tiepoint.fitting.summary import pair_states
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.units import format_number, symbol
from tiepoint.study.evaluation import has_telling_error
from tiepoint.widget.session import Session

Role = Qt.ItemDataRole
NAME, RESIDUAL, LEAVE_ONE_OUT, STATE = range(4)
_COLUMNS = (
    ("name", "Double-click to rename. Untick to keep a pair but not fit it."),
    ("residual", "The pair's distance under the fit, in {}."),
    ("left out", "Leave-one-out error: the pair's distance under the fit without it, in {}."),
    ("note", "Suspects, guesses, missing points, and the score of found pairs."),
)


class _Model(QAbstractTableModel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._landmarks = Landmarks(fixed=[], moving=[])
        self._errors = np.empty((0, 2))
        self._states: list[str] = []

    def refresh(self) -> None:
        link, outcome = self._session.link, self._session.outcome
        landmarks = link.landmarks if link else Landmarks(fixed=[], moving=[])
        report = outcome.report if outcome else None
        is_same_size = len(landmarks) == len(self._landmarks)
        if not is_same_size:
            self.beginResetModel()
        self._landmarks, self._states = landmarks, pair_states(landmarks, report)
        self._errors = np.full((len(landmarks), 2), np.nan)
        if report is not None:
            self._errors = np.column_stack([report.residuals, report.leave_one_out]).round(7)
            self._errors[~has_telling_error(report, landmarks)] = np.nan
        if not is_same_size:
            self.endResetModel()
        elif len(landmarks):
            self.dataChanged.emit(self.index(0, 0), self.index(len(landmarks) - 1, STATE))

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self._landmarks)

    def columnCount(self, _parent: Any = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Any, role: Any = Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        title, tooltip = _COLUMNS[section]
        if role == Role.ToolTipRole:
            return tooltip.format(symbol(self._landmarks.unit))
        return title if role == Role.DisplayRole else None

    def flags(self, index: QModelIndex) -> Any:
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        editable = Qt.ItemFlag.ItemIsEditable | Qt.ItemFlag.ItemIsUserCheckable
        return flags | editable if index.column() == NAME else flags

    def data(self, index: QModelIndex, role: Any = Role.DisplayRole) -> Any:
        row, column = index.row(), index.column()
        is_suspect = "suspect" in self._states[row]
        if role == Role.CheckStateRole and column == NAME:
            return (
                Qt.CheckState.Checked if self._landmarks.enabled[row] else Qt.CheckState.Unchecked
            )
        if role == Role.ForegroundRole and is_suspect:
            return QColor("#ff7043")
        if role == Role.FontRole and is_suspect:
            font = QFont()
            font.setBold(True)
            return font
        if role not in (Role.DisplayRole, Role.EditRole, Role.UserRole):
            return None
        if column in (NAME, STATE):
            text = self._landmarks.names[row] if column == NAME else self._states[row]
            return text.rjust(12) if role == Role.UserRole and text.isdecimal() else text
        error = float(self._errors[row, column - RESIDUAL])
        if role == Role.UserRole:
            return -1.0 if np.isnan(error) else error
        return "" if np.isnan(error) else format_number(error)

    def setData(self, index: QModelIndex, value: Any, role: Any = Role.EditRole) -> bool:
        row = index.row()
        if role == Role.CheckStateRole:
            is_on = Qt.CheckState(value) == Qt.CheckState.Checked
            self._session.edit(lambda link: link.switch(row, is_on))
        elif str(value).strip():
            self._session.edit(lambda link: link.rename(row, str(value).strip()))
        return True


class PairTable(QTableView):
    def __init__(self, session: Session, on_chosen: Any) -> None:
        super().__init__()
        self._session, self._on_chosen = session, on_chosen
        self._is_following = False
        self._pairs, self._sorted = _Model(session), QSortFilterProxyModel(self)
        self._sorted.setSourceModel(self._pairs)
        self._sorted.setSortRole(Role.UserRole)
        self.setModel(self._sorted)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(
            QAbstractItemView.EditTrigger.DoubleClicked
            | QAbstractItemView.EditTrigger.EditKeyPressed
        )
        self.setWordWrap(False)
        self.setMinimumHeight(110)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        header.setDefaultSectionSize(70)
        header.setStretchLastSection(True)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        self.clicked.connect(self._on_selection)

    def refresh(self) -> None:
        link, self._is_following = self._session.link, True
        try:
            self._pairs.refresh()
            if link is None or (row := link.selected) is None:
                self.clearSelection()
            else:
                index = self._sorted.mapFromSource(self._pairs.index(row, NAME))
                self.selectRow(index.row())
                self.scrollTo(index)
        finally:
            self._is_following = False

    def _on_selection(self, *_: object) -> None:
        if not self._is_following and (chosen := self.selectionModel().selectedRows()):
            self._on_chosen(self._sorted.mapToSource(chosen[0]).row())
