"""What clients may take of the server."""

from typing import Final

CONNECTIONS: Final = 100
SESSIONS: Final = 50
SUBSCRIPTIONS_PER_SESSION: Final = 20
ITEMS_PER_SESSION: Final = 10_000
ITEMS: Final = 50_000
ITEM_QUEUE: Final = 1_000
UNACKNOWLEDGED_MESSAGES: Final = 100
MIN_PUBLISH_MS: Final = 50.0
MAX_PUBLISH_MS: Final = 3_600_000.0
PENDING_COMMANDS: Final = 64

MIN_CHUNK_BYTES: Final = 8192
CHUNK_BYTES: Final = 65_535
REQUEST_BYTES: Final = 2**20
UNSENT_BYTES: Final = 16 * 2**20

PER_REQUEST: Final = {
    "MaxNodesPerRead": 5_000,
    "MaxNodesPerWrite": 1_000,
    "MaxNodesPerMethodCall": 100,
    "MaxNodesPerBrowse": 1_000,
    "MaxNodesPerTranslateBrowsePathsToNodeIds": 5_000,
    "MaxNodesPerHistoryReadData": 100,
    "MaxNodesPerHistoryReadEvents": 100,
    "MaxMonitoredItemsPerCall": 5_000,
}
"""By the name under which the server's OperationLimits show each."""

FAILURES_PER_USER: Final = 5
FAILURES_PER_CLIENT: Final = 20
LOCK_OUT_S: Final = 60.0
REJECTED_CERTIFICATES: Final = 50
