"""The physical vehicle: wind acts through drag, thrust is limited and lags, and its fixes are late and inexact."""
