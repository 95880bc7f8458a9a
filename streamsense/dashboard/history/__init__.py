"""What each channel's state was, and when nobody was listening.

board ──► recorder ──entries──► keeper ──► store (SQLite) ──► overview, event_list, export ──► routes
└── the server's loop ──┘       └───────────────── the keeper's thread ──────────────────┘
"""
